"""Reading users, groups and bans from the tables of phpBB 3.0 to 3.3."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import sqlalchemy as sa

from authmw.base.errors import Unavailable
from authmw.base.model import ANONYMOUS, USER_FOUNDER, USER_IGNORE, USER_NORMAL
from authmw.store.foreign.database import Reader, Row, Select, text
from authmw.store.foreign.people import ForeignUser, Tables, distinct_names, table, tidy

DEFAULT_PREFIX = "phpbb_"

_GROUP_SPECIAL, _GROUP_FREE = 3, 4
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}
_CHARACTERS = {entity: char for char, entity in _ENTITIES.items()}
_ENTITY = re.compile("|".join(_CHARACTERS))
_USER_COLUMNS = "user_id username username_clean user_password user_email user_type user_regdate"


@dataclass(frozen=True)
class PhpbbUser(ForeignUser):
    version: str = ""  # the board's, on which the rules for passwords depend
    converted: bool = False  # 3.0's mark on a hash from phpBB 2
    banned_until: int = 0  # for a ban that will end


class Ban(NamedTuple):
    user_id: int
    email: str  # a pattern, in which * is any text
    address: str
    end: int  # 0 for never
    is_exclusion: bool


def table_prefix(prefix: str) -> str:
    """Return the prefix, or raise ValueError if it is invalid."""
    if not re.fullmatch("[A-Za-z0-9_]{0,50}", prefix):
        raise ValueError("expected up to 50 letters, digits and underscores, such as phpbb_")
    return prefix


class PhpbbTables(Tables[PhpbbUser]):
    def __init__(self, reader: Reader, prefix: str, prefix_setting: str, now: float) -> None:
        super().__init__(reader)
        # phpBB does not quote its tables' names.
        self._prefix = prefix.lower() if reader.folds_table_names else prefix
        self._now = now
        if not self._has("users"):
            raise Unavailable(self._missing_table_error(prefix_setting))
        self.has_ban_table = self._has("banlist")
        if not self.has_ban_table and self._has("bans"):
            raise Unavailable(f"{reader.setting}: this is phpBB 4. Only 3.0 to 3.3 can be read.")
        self._is_3_0 = "user_pass_convert" in reader.column_names(self._table("users", ""))
        self._users = self._table("users", _USER_COLUMNS + " user_pass_convert" * self._is_3_0)
        self.id_column, self.name_column = self._users.c.user_id, self._users.c.username

    @cached_property
    def version(self) -> str:
        rows: Sequence[Row] = []
        if self._has("config"):
            config = self._table("config", "config_name config_value").c
            query = sa.select(config.config_value).where(config.config_name == "version")
            rows = self._reader.rows(query)
        return text(rows[0][0]) if rows else "3.0.0" if self._is_3_0 else ""

    @cached_property
    def bans(self) -> list[Ban]:
        """The bans that have not expired."""
        if not self.has_ban_table:
            return []
        bans = self._table("banlist", "ban_userid ban_email ban_ip ban_end ban_exclude")
        now = sa.literal(int(self._now), sa.BIGINT)
        current = sa.or_(bans.c.ban_end == 0, bans.c.ban_end >= now)
        rows = self._reader.rows(sa.select(bans).where(current))
        return [
            Ban(user_id, _unescaped(email), text(address), end, bool(exclude))
            for user_id, email, address, end, exclude in rows
        ]

    @cached_property
    def group_names(self) -> Mapping[int, str]:
        # Built-in groups come first: anyone who manages groups can create one of the same name.
        groups = sorted(self._groups, key=lambda row: (row.group_type != _GROUP_SPECIAL, row[0]))
        return distinct_names((row.group_id, _unescaped(row.group_name)) for row in groups)

    def renamed_groups(self) -> list[str]:
        own = {tidy(_unescaped(row.group_name)) for row in self._groups}
        return [name for name in self.group_names.values() if name not in own]

    def open_groups(self) -> set[str]:
        free = {row.group_id for row in self._groups if row.group_type == _GROUP_FREE}
        return {name for id, name in self.group_names.items() if id in free}

    @cached_property
    def _groups(self) -> Sequence[Row]:
        return self._reader.rows(sa.select(self._table("groups", "group_id group_type group_name")))

    @cached_property
    def _ban_ends(self) -> dict[int, int]:
        """When each user's ban ends. At sign-in, phpBB ignores e-mail bans and exclusions."""
        by_user = [ban for ban in self.bans if ban.user_id and not ban.email]
        excluded = {ban.user_id for ban in by_user if ban.is_exclusion}
        longest_last = sorted(by_user, key=lambda ban: (not ban.end, ban.end))
        return {ban.user_id: ban.end for ban in longest_last if ban.user_id not in excluded}

    def _select(self) -> Select:
        users = self._users.c
        are_people = users.user_id != ANONYMOUS, users.user_type != USER_IGNORE
        return sa.select(self._users).where(*are_people)

    def _to_user(self, row: Row, groups: tuple[str, ...]) -> PhpbbUser:
        id, name, _, stored, email, user_type, registered, *converted = row
        is_founder, is_normal = user_type == USER_FOUNDER, user_type == USER_NORMAL
        return PhpbbUser(
            id,
            _unescaped(name),
            text(stored),
            email=_unescaped(email),
            active=is_founder or (is_normal and id not in self._ban_ends),
            superuser=is_founder,
            groups=groups,
            created=text(registered),
            version=self.version,
            converted=any(converted),
            banned_until=self._ban_ends.get(id, 0) if is_normal else 0,
        )

    def _memberships(self, first_id: int, last_id: int) -> Select:
        members = self._table("user_group", "user_id group_id user_pending").c
        return sa.select(members.user_id, members.group_id).where(
            members.user_id.between(first_id, last_id), members.user_pending == 0
        )

    def _folded_name(self) -> sa.ColumnClause[Any]:
        return self._users.c.username_clean

    def _as_stored(self, name: str) -> str:
        return name.translate(str.maketrans(_ENTITIES))

    def _as_typed(self, stored: str) -> str:
        return _unescaped(stored)

    def _table(self, name: str, columns: str) -> sa.TableClause:
        return table(self._prefix + name, columns)

    def _has(self, name: str) -> bool:
        return self._reader.has_table(self._prefix + name)

    def _missing_table_error(self, prefix_setting: str) -> str:
        names = self._reader.table_names()
        found = [name.removesuffix("user_group") for name in names if name.endswith("user_group")]
        hint = f"Did you mean {found[0]!r}?" if found else "Is this the board's database?"
        return f"{prefix_setting}: the database has no table {self._prefix}users. {hint}"


def _unescaped(value: object) -> str:
    """Undo phpBB's four entities in one pass, so that a typed `&lt;` comes back as it was."""
    stored = text(value)
    return _ENTITY.sub(lambda match: _CHARACTERS[match[0]], stored) if "&" in stored else stored
