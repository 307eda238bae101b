"""Reading users and groups from the tables of django.contrib.auth's default user model."""

from collections.abc import Mapping
from functools import cached_property

import sqlalchemy as sa

from authmw.base.errors import Unavailable
from authmw.store.foreign.database import Reader, Row, Select, is_true, text
from authmw.store.foreign.people import ForeignUser, Tables, distinct_names, table, timestamp_text

_USERS = table("auth_user", "id username password email is_active is_superuser date_joined")
_NAME_PARTS = ("first_name", "last_name")
_GROUPS = table("auth_group", "id name")
_MEMBERS = table("auth_user_groups", "user_id group_id")
_UNUSABLE = "!"


class DjangoTables(Tables[ForeignUser]):
    id_column = _USERS.c.id
    name_column = _USERS.c.username

    def __init__(self, reader: Reader) -> None:
        super().__init__(reader)
        if not reader.has_table(_USERS.name):
            raise Unavailable(
                f"{reader.setting}: the database has no table {_USERS.name}. If the project sets "
                "AUTH_USER_MODEL, write a query for the sql method, or import a CSV file."
            )

    def _select(self) -> Select:
        return sa.select(_USERS, *map(sa.column, self._name_parts))

    @cached_property
    def _name_parts(self) -> list[str]:
        """A custom user model may keep this table, and drop these columns."""
        columns = self._reader.column_names(_USERS)
        return [name for name in _NAME_PARTS if name in columns]

    def _to_user(self, row: Row, groups: tuple[str, ...]) -> ForeignUser:
        id, username, password, email, is_active, is_superuser, date_joined, *name_parts = row
        stored = text(password)
        return ForeignUser(
            id,
            text(username),
            "" if stored.startswith(_UNUSABLE) else stored,
            email=text(email),
            display_name=" ".join(map(text, name_parts)),
            active=is_true(is_active),
            superuser=is_true(is_superuser),
            groups=groups,
            created=timestamp_text(date_joined),
        )

    def _memberships(self, first_id: int, last_id: int) -> Select:
        return sa.select(_MEMBERS).where(_MEMBERS.c.user_id.between(first_id, last_id))

    @cached_property
    def group_names(self) -> Mapping[int, str]:
        rows = self._reader.rows(sa.select(_GROUPS).order_by(_GROUPS.c.id))
        return distinct_names((id, text(name)) for id, name in rows)
