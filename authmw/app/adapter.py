"""What the WSGI and the ASGI middleware have in common: everything but the calling convention."""

import inspect
import traceback
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from authmw.app.build import build
from authmw.app.pipeline import Pipeline
from authmw.app.startup import Startup
from authmw.base.errors import ConfigError, Unavailable
from authmw.base.logs import log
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
        try:
            self._check_kind(app)
            self._runtime = build(flatten(settings or {}, more))
        except ConfigError as error:
            if is_built_by_starlette():  # a server would take it for a lack of lifespan events
                log.error("Every request will fail. %s", error)
            raise
        self._services = self._runtime.services
        self._startup = Startup(self._runtime, auth)
        self._serving: Pipeline | None = None  # from the first request on

    def _check_kind(self, app: App) -> None:
        """Raise ConfigError if the application is one for the other adapter."""
        raise NotImplementedError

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


def is_built_by_starlette() -> bool:
    """Starlette builds its middleware inside the first ASGI call, and so on the event loop."""
    frames = traceback.walk_stack(inspect.currentframe())
    return any(frame.f_code.co_name == "build_middleware_stack" for frame, _ in frames)
