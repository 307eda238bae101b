"""`Feature`, the declaration of something that people can do: its pages, settings and commands."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import ClassVar, Generic, TypeVar

from authmw.features.services import Services
from authmw.store.engine.database import Connection
from authmw.web import Registry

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
    factor_kinds: ClassVar[tuple[str, ...]] = ()  # the second factors that it can check
    folder: ClassVar[Path | None] = None  # has `templates` and `locale`; by default its own
    commands: ClassVar[tuple[str, ...]] = ()  # click commands, each as "module:name"

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.folder is None and sys.modules[cls.__module__].__package__:
            cls.folder = Path(sys.modules[cls.__module__].__file__ or "").parent

    def __init__(self, services: Services, settings: S) -> None:
        """The database is not open yet."""
        self.services = services
        self.settings = settings

    def problems(self) -> Iterable[str]:
        """Return the mistakes in the settings, which stop start-up. Called only while it is on."""
        return ()

    def on_start(self) -> None:
        """Called at start-up, once the database and the secrets are ready."""

    def register(self, web: Registry) -> None:
        """Add its routes and page sections. Called after `on_start`, and only while it is on."""

    def clean_up(self, connection: Connection, now: float, limit: int) -> int:
        """Delete up to `limit` of its own expired rows, and return how many."""
        return 0
