"""`require_mfa`: who may not go on without a second factor."""

import unicodedata
from collections.abc import Iterable

from authmw.base.invisible import name_as_it_looks
from authmw.base.records import Account
from authmw.config.settings import EVERYONE, Settings

ADMINISTRATORS = "role:admin"


class MfaRule:
    """A slip here would let people in. So case is ignored, and each word of a line counts too."""

    def __init__(self, settings: Settings) -> None:
        self._lines = settings.require_mfa
        self._named = {name for line in self._lines for name in set().union(*_lists(line))}
        self._admin_group = settings.admin_group
        self._goes_by_groups = bool(
            self._named - {ADMINISTRATORS} or (self._named and self._admin_group)
        )
        self.is_set = bool(self._lines)

    def problems(self) -> list[str]:
        words = (word for line in self._lines for word in _lists(line)[-1])
        if any(word.startswith("role:") and word != ADMINISTRATORS for word in words):
            return [f"require_mfa: the only role is {ADMINISTRATORS}."]
        return []

    def unknown(self, groups: Iterable[str]) -> list[str]:
        """Return the lines that name none of these groups, or name others beside them."""
        known = {EVERYONE, ADMINISTRATORS, *map(_folded, groups)}
        return [line for line in self._lines if not any(map(known.issuperset, _lists(line)))]

    def applies(self, account: Account) -> bool:
        user = account.as_user(self._admin_group)
        return (
            EVERYONE in self._named
            or (self._goes_by_groups and account.groups_withheld_by is not None)
            or (user.is_admin and ADMINISTRATORS in self._named)
            or not self._named.isdisjoint(map(_folded, user.groups))
        )


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name_as_it_looks(name).split()).casefold())


def _lists(line: str) -> list[set[str]]:
    """Return what it could be meant as: one name, or several parted by commas, or by spaces."""
    looks = name_as_it_looks(line)
    parts = ([line], looks.split(","), looks.replace(",", " ").split())
    return [{_folded(name) for name in names} - {""} for names in parts]
