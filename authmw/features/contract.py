"""`Feature`, the declaration of something that people can do: its pages, settings and commands."""

import sys
from collections.abc import Iterable
from datetime import timedelta
from pathlib import Path
from typing import ClassVar, Generic, TypeVar

from authmw.base.errors import ConfigError
from authmw.base.model import User
from authmw.core.mail.account_mail import AddressLink
from authmw.core.sessions.one_time_tokens import feature_purpose
from authmw.features.links import Links
from authmw.features.local_sign_in import LocalSignIn
from authmw.features.services import Services
from authmw.store.engine.database import Connection
from authmw.web import PageRequest, Registry, Reply

S = TypeVar("S")


class Feature(Generic[S]):
    """A built-in feature is built even while it is off, so `register` imports its other modules.

    `S` is its `Settings` dataclass, or None.
    """

    name: ClassVar[str] = ""
    Settings: ClassVar[type | None] = None  # declares the settings `<name>.*`
    requires: ClassVar[tuple[str, ...]] = ()  # features that are switched on with it
    libraries: ClassVar[tuple[str, ...]] = ()  # modules that its extra installs
    needs_base_url: ClassVar[bool] = False
    needs_mail: ClassVar[bool] = False
    signs_in_by_link: ClassVar[bool] = False  # so that a local account needs no password
    commands: ClassVar[tuple[str, ...]] = ()  # click commands, each as "module:name"

    # Private, as are `services` and `clean_up`.
    factor_kinds: ClassVar[tuple[str, ...]] = ()  # the second factors that it can check
    folder: ClassVar[Path | None] = None  # has `templates` and `locale`; by default its own

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.folder is None and sys.modules[cls.__module__].__package__:
            cls.folder = Path(sys.modules[cls.__module__].__file__ or "").parent

    def __init__(self, services: Services, settings: S) -> None:
        """The database is not open yet."""
        self.services = services
        self.settings = settings
        self.users = services.users

    def problems(self) -> Iterable[str]:
        """Return the mistakes in the settings, which stop start-up. Called only while it is on."""
        return ()

    def on_start(self) -> None:
        """Called at start-up, once the database and the secrets are ready."""

    def register(self, web: Registry) -> None:
        """Add its routes and page sections. Called after `on_start`, and only while it is on."""

    def links(self, route: str, *, mail: str, lifetime: timedelta) -> Links:
        """Return its one-time links to a route, which go out in the message `MAIL_<mail>`."""
        site = self.services
        if not (self.needs_base_url and self.needs_mail):
            raise ConfigError("its links need needs_base_url = needs_mail = True.")
        if missing := site.sender.missing_texts(mail):
            raise ConfigError(f"its locale/en.po lacks the message {missing[0]}.")
        link = AddressLink(mail, route, feature_purpose(self.name, route), lifetime.total_seconds())
        return Links(
            link,
            site.context,
            site.sessions,
            site.one_time_tokens,
            site.account_mail,
            _local_sign_in(site),
        )

    def sign_in(self, request: PageRequest, user: User, *, remember: bool = False) -> Reply:
        """Sign in a local account whose owner it has authenticated, in answer to a POST.

        The reply leads to the second factor if one is due, or else onward, or it is a refusal.
        """
        return _local_sign_in(self.services).as_user(request, user, remember)

    def clean_up(self, connection: Connection, now: float, limit: int) -> int:
        """Delete up to `limit` of its own expired rows, and return how many."""
        return 0


def _local_sign_in(site: Services) -> LocalSignIn:
    return LocalSignIn(site.context, site.account_mail, site.completion)
