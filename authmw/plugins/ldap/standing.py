"""The ways in which directories say that an account is shut."""

from __future__ import annotations

from typing import TYPE_CHECKING

from authmw.model import LoginResult
from authmw.plugins.ldap.faults import Fault

if TYPE_CHECKING:
    from authmw.plugins.ldap.client import Bind, Entry

ATTRIBUTES = (
    "sAMAccountName",
    "userAccountControl",
    "accountExpires",
    "nsAccountLock",
    "pwdAccountLockedTime",
)

# Active Directory's flags. Computers and trusts have passwords too, but are not "normal".
_DISABLED, _NORMAL = 0x2, 0x200
_NEVER = (0, 2**63 - 1)
_TICKS_PER_SECOND = 10_000_000
_SECONDS_FROM_1601_TO_1970 = 11_644_473_600
# OpenLDAP's lock by an administrator. Any other time is a lock-out after wrong guesses, with
# which a stranger must not be able to end someone's sessions.
_LOCKED_FOR_GOOD = "000001010000Z"

# Active Directory gives these reasons only for the right password. 775, locked out, is not
# among them, since it is given for any.
_BARRED = ("530", "531", "533", "701")  # at this hour, from this host, disabled, expired
_MUST_CHANGE_PASSWORD = ("532", "773")


def is_shut(entry: Entry, now: float) -> bool:
    flags = [int(text) for text in entry.texts("userAccountControl")]
    if entry.values("sAMAccountName") and not flags:
        raise Fault("bind_dn", "hides userAccountControl, which tells who is disabled")
    return (
        any(one & _DISABLED or not one & _NORMAL for one in flags)
        or any(_has_passed(int(text), now) for text in entry.texts("accountExpires"))
        or "true" in map(str.lower, entry.texts("nsAccountLock"))
        or _LOCKED_FOR_GOOD in entry.texts("pwdAccountLockedTime")
    )


def _has_passed(ticks: int, now: float) -> bool:
    return ticks not in _NEVER and ticks / _TICKS_PER_SECOND - _SECONDS_FROM_1601_TO_1970 <= now


def refusal(bind: Bind) -> LoginResult:
    if bind.reason in _BARRED:
        return LoginResult.inactive()
    if bind.reason in _MUST_CHANGE_PASSWORD:
        return LoginResult.inactive("PASSWORD_EXPIRED")
    return LoginResult.wrong_password()
