"""The `require_mfa` setting: which users must have a second factor."""

import unicodedata
from collections.abc import Iterable

from authmw.base.invisible import name_as_it_looks
from authmw.base.records import Account
from authmw.config.settings import EVERYONE, Settings

ADMINISTRATORS = "role:admin"


class MfaRule:
    """Ignores case and also matches each word of a line, so that a typo cannot switch MFA off."""

    def __init__(self, settings: Settings) -> None:
        self._lines = settings.require_mfa
        self._named = {name for line in self._lines for name in set().union(*_splits(line))}
        self._admin_group = settings.admin_group
        names_a_group = self._named - {ADMINISTRATORS}
        self._depends_on_groups = bool(names_a_group or (self._named and self._admin_group))
        self.is_set = bool(self._lines)

    def problems(self) -> list[str]:
        words = (word for line in self._lines for word in _splits(line)[-1])
        if any(word.startswith("role:") and word != ADMINISTRATORS for word in words):
            return [f"require_mfa: the only role is {ADMINISTRATORS}."]
        return []

    def unknown(self, groups: Iterable[str]) -> list[str]:
        """Return the lines of `require_mfa` that name a group which is not among `groups`."""
        known = {EVERYONE, ADMINISTRATORS, *map(_case_folded, groups)}
        return [line for line in self._lines if not any(map(known.issuperset, _splits(line)))]

    def names(self, group: str) -> bool:
        return _case_folded(group) in self._named

    def applies(self, account: Account) -> bool:
        return account.cached(self._applies)

    def _applies(self, account: Account) -> bool:
        return (
            EVERYONE in self._named
            or (self._depends_on_groups and account.groups_withheld_by is not None)
            or (account.is_admin(self._admin_group) and ADMINISTRATORS in self._named)
            or not self._named.isdisjoint(map(_case_folded, account.groups))
        )


def _case_folded(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name_as_it_looks(name).split()).casefold())


def _splits(line: str) -> list[set[str]]:
    """Return three ways to read a line: as one name, split at commas, and split at spaces."""
    looks = name_as_it_looks(line)
    parts = ([line], looks.split(","), looks.replace(",", " ").split())
    return [{_case_folded(name) for name in names} - {""} for names in parts]
