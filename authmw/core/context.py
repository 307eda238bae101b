"""What every part of the core works with."""

from dataclasses import dataclass, field

from authmw.core.events import Event, EventKind, publish
from authmw.core.visitor import Visitor
from authmw.passwords.hashing import Hasher
from authmw.settings import Settings
from authmw.store.database import Database


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    hasher: Hasher = field(default_factory=Hasher)

    def now(self) -> float:
        return self.settings.clock.time()

    def report(
        self,
        kind: EventKind,
        username: str = "",
        *,
        method: str = "",
        visitor: Visitor | None = None,
        detail: str = "",
    ) -> None:
        address = visitor.address if visitor else ""
        publish(Event(kind, self.now(), username, method, address, detail))
