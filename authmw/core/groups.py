"""Groups themselves. Membership is changed through `Users`."""

from authmw.core import names
from authmw.core.administrators import keeping_one
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.errors import AccountError
from authmw.store import groups


class Groups:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database

    def sizes(self) -> dict[str, int]:
        """Return each group's number of members, by name."""
        with self._database.reading() as connection:
            return groups.sizes(connection)

    def exists(self, name: str) -> bool:
        with self._database.reading() as connection:
            return groups.exists(connection, names.group_name(name))

    def create(self, name: str) -> bool:
        """Return whether the group is new."""
        name = names.group_name(name)
        with self._database.transaction() as connection:
            if groups.exists(connection, name):
                return False
            groups.create(connection, name)
        self._context.report(EventKind.GROUPS_CHANGED, detail=f"created {name}")
        return True

    def delete(self, name: str) -> None:
        name = names.group_name(name)
        with self._database.transaction() as connection, keeping_one(self._context, connection):
            if not groups.delete(connection, name):
                raise AccountError("There is no group {name!r}.", name=name)
        self._context.report(EventKind.GROUPS_CHANGED, detail=f"deleted {name}")
