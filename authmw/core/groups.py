"""Groups themselves. Membership is changed through `Users`."""

from authmw.core import names
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.errors import AccountError, suggestion
from authmw.store import groups


class Groups:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database

    def sizes(self) -> dict[str, int]:
        """Return each group's number of members, by name."""
        with self._database.reading() as connection:
            return groups.sizes(connection)

    def create(self, name: str) -> None:
        name = names.group_name(name)
        with self._database.transaction() as connection:
            groups.create(connection, name)
        self._context.report(EventKind.GROUPS_CHANGED, detail=f"created {name}")

    def delete(self, name: str) -> None:
        name = names.group_name(name)
        with self._database.transaction() as connection:
            existed = groups.delete(connection, name)
        if not existed:
            raise AccountError(f"There is no group {name!r}.{suggestion(name, self.sizes())}")
        self._context.report(EventKind.GROUPS_CHANGED, detail=f"deleted {name}")
