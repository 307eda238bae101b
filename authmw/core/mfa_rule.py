"""`require_mfa`: who may not go on without a second factor."""

from contextlib import suppress

from authmw.core.names import group_name
from authmw.errors import AccountError
from authmw.model import Account
from authmw.settings import EVERYONE, Settings

ADMINISTRATORS = "role:admin"


class MfaRule:
    def __init__(self, settings: Settings) -> None:
        named = settings.require_mfa
        self.is_set = bool(named)
        self.groups: set[str] = set()
        self._listed = [name for name in named if name not in (EVERYONE, ADMINISTRATORS)]
        self._everyone = EVERYONE in named
        self._administrators = ADMINISTRATORS in named
        self._admin_group = settings.admin_group
        for name in self._listed:
            with suppress(AccountError):
                self.groups.add(group_name(name))

    def problems(self) -> list[str]:
        try:
            list(map(group_name, self._listed))
        except AccountError as error:
            return [f"require_mfa: {error}"]
        return []

    def applies(self, account: Account) -> bool:
        user = account.as_user(self._admin_group)
        return (
            self._everyone
            or (self._administrators and user.is_admin)
            or not self.groups.isdisjoint(user.groups)
        )
