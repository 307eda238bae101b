"""The audit log: events, kept in the database."""

from authmw.core.context import Context
from authmw.core.events import Event


class Audit:
    def __init__(self, context: Context) -> None:
        self._context = context

    def record(self, event: Event) -> None:
        pass

    def flush(self) -> None:
        pass

    def sign_ins_of(self, user_id: int, limit: int) -> list[Event]:
        """Return an account's latest sign-ins and failed attempts, newest first."""
        return []
