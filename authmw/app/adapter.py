"""What the WSGI and the ASGI middleware have in common: everything but the calling convention."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from authmw.app.build import build
from authmw.app.pipeline import Pipeline
from authmw.app.startup import Startup
from authmw.base.errors import Unavailable
from authmw.config.settings import flatten
from authmw.core.accounts.users import Users
from authmw.core.events import Listener
from authmw.web.auth import Auth

App = TypeVar("App")


class Adapter(Generic[App]):
    def __init__(
        self,
        app: App,
        settings: Mapping[str, Any] | None,
        more: Mapping[str, Any],
        auth: type[Auth],
    ) -> None:
        """Read the settings. The database is first used by `Startup.begin`."""
        self.app = app
        self._runtime = build(flatten(settings or {}, more))
        self._services = self._runtime.services
        self._startup = Startup(self._runtime, auth)
        self._serving: Pipeline | None = None  # from the first request on

    @property
    def _pipeline(self) -> Pipeline:
        if pipeline := self._startup.try_again():
            return pipeline
        raise Unavailable("The site has not started, because its database is unavailable.")

    @property
    def users(self) -> Users:
        self._startup.try_again()
        return self._services.users

    def add_listener(self, listener: Listener) -> Listener:
        """Have a function called with each `Event` of this process. Works as a decorator too."""
        self._services.context.listeners.append(listener)
        return listener

    def close(self) -> None:
        """Send the mail that is due, end the background threads, and close the connections."""
        self._runtime.close()
