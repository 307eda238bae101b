"""Account states in LDAP directories: disabled, expired, or with a password to be changed."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Iterable
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from authmw.base.model import LoginResult
from authmw.plugins.ldap.errors import LdapError, Withheld

if TYPE_CHECKING:
    from authmw.plugins.ldap.client import BindResult, Connection, Entry

log = logging.getLogger("authmw")

OPENLDAP, DS_389 = "openldaprootdse", "389 project"  # as their root DSEs name them
COMPAT_COPY = "ipaoverridetarget"  # the object class of an entry in FreeIPA's compat tree
_FREEIPA = "ipaobject"

# Active Directory's flags. Computers and trusts have passwords too, but are not "normal".
_DISABLED, _NORMAL = 0x2, 0x200
_GLOBAL_CATALOG_PORTS = (3268, 3269)  # by default, accountExpires is not copied there
_TICKS_PER_SECOND = 10_000_000
_SECONDS_FROM_1601_TO_1970 = 11_644_473_600
_SECONDS_PER_DAY = 86_400

# Active Directory gives these reasons only for the right password. 775, locked out, is not
# among them, since it is given for any.
_NOT_ALLOWED = ("530", "531", "533", "701")  # at this hour, from this host, disabled, expired
_MUST_CHANGE_PASSWORD = ("532", "773")


def _boolean(text: str) -> bool:
    return bool(("false", "true").index(text.lower()))


def _time(text: str) -> float:
    """Read a GeneralizedTime. LDAP has a year 0, and Python has none."""
    moment = datetime.fromisoformat(f"{max(text[:4], '0001')}{text[4:8]}T{text[8:]}")
    if moment.tzinfo is None:
        raise ValueError("no time zone")
    return moment.timestamp()


def _is_true(text: str, now: float) -> bool:
    return _boolean(text)


def _has_passed(text: str, now: float) -> bool:
    return _time(text) <= now


def _has_passed_in_kerberos(text: str, now: float) -> bool:
    return 0 != _time(text) <= now  # 0 means never


def _has_passed_in_windows(text: str, now: float) -> bool:
    ticks = int(text)  # 0 means never
    return ticks != 0 and ticks / _TICKS_PER_SECOND - _SECONDS_FROM_1601_TO_1970 <= now


def _has_passed_in_days(text: str, now: float) -> bool:
    return 0 < int(text) <= now / _SECONDS_PER_DAY  # tools write both -1 and 0 for never


def _hides(attributes: Iterable[str]) -> str:
    return (
        f"hides {' and '.join(attributes)}, so authmw cannot see who is disabled or has expired. "
        "Let this account read and search that, or list it in ignore_attributes if your directory "
        "does not use it"
    )


class _State(NamedTuple):
    attribute: str
    applies: Callable[[str, float], bool]  # to one value, at a time; may raise ValueError
    # On this server, or in this object class, a missing value must be absent and not just hidden.
    expected_in: str = ""


# These refuse a sign-in, and end sessions, remember-me tokens, API tokens and passkey sign-ins.
_DISABLING = (
    _State("userAccountControl", lambda text, _: int(text) & (_DISABLED | _NORMAL) != _NORMAL),
    _State("accountExpires", _has_passed_in_windows),
    _State("msDS-UserAccountDisabled", _is_true),  # AD LDS
    # The year 0 marks a lock by an administrator. Any other time is a lockout after failed
    # attempts, which an attacker must not be able to use to end a user's sessions.
    _State("pwdAccountLockedTime", lambda text, _: text.startswith("0000"), OPENLDAP),
    _State("pwdStartTime", lambda text, now: not _has_passed(text, now), OPENLDAP),
    _State("pwdEndTime", _has_passed, OPENLDAP),
    _State("shadowExpire", _has_passed_in_days, "shadowaccount"),
    _State("nsAccountLock", _is_true, DS_389),
    _State("krbPrincipalExpiration", _has_passed_in_kerberos, _FREEIPA),
    _State("ak-active", lambda text, _: not _boolean(text)),  # authentik
    _State("accountStatus", lambda text, _: text.lower() in ("inactive", "disabled")),  # GLAuth
    _State("ds-pwp-account-disabled", _is_true),  # OpenDJ
    _State("ds-pwp-account-expiration-time", _has_passed),
    _State("loginDisabled", _is_true),  # eDirectory
    _State("loginExpirationTime", _has_passed),
)
# These refuse only the password. A server may accept the bind without reporting them.
_EXPIRING = (
    _State("pwdReset", _is_true),
    _State("krbPasswordExpiration", _has_passed_in_kerberos, _FREEIPA),
)
ATTRIBUTES = tuple(state.attribute for state in (*_DISABLING, *_EXPIRING))


class AccountStates:
    """Every method raises LdapError for a value that cannot be read."""

    def __init__(self, ignored: Collection[str], now: Callable[[], float]) -> None:
        self._disabling = [state for state in _DISABLING if state.attribute not in ignored]
        self._expiring = [state for state in _EXPIRING if state.attribute not in ignored]
        self._now = now
        read = (state.attribute for state in (*self._disabling, *self._expiring))
        self.attributes = ("objectClass", "sAMAccountName", *read)

    def refusal(self, entry: Entry, bind: BindResult) -> LoginResult | None:
        """Return why a sign-in fails. Only someone with the right password learns a state."""
        # FreeIPA says that a password has expired before it has looked at the one typed.
        is_freeipa = not entry.classes.isdisjoint((_FREEIPA, COMPAT_COPY))
        is_right = bind.succeeded or (bind.password_expired and not is_freeipa)
        if not is_right and bind.reason not in (*_NOT_ALLOWED, *_MUST_CHANGE_PASSWORD):
            return LoginResult.wrong_password()
        if bind.reason in _NOT_ALLOWED or self.is_disabled(entry):
            return LoginResult.inactive()
        if not bind.succeeded or bind.password_expired or self._is_in(entry, self._expiring):
            return LoginResult.inactive("PASSWORD_EXPIRED")
        return None

    def is_disabled(self, entry: Entry) -> bool:
        return self._is_in(entry, self._disabling)

    def withheld(self, connection: Connection, entry: Entry) -> Withheld | None:
        """Report states that are hidden from the service account, and so cannot end a session.

        Most accounts have none of them, and the directory applies its own at the bind. But every
        account in Active Directory has userAccountControl, so its absence raises LdapError.
        """
        missing = {
            state.attribute: state.expected_in
            for state in (*self._disabling, *self._expiring)
            if not entry.values(state.attribute)
        }
        if COMPAT_COPY in entry.classes and "nsAccountLock" in missing:
            reason = "does not show in cn=compat who is disabled. Use cn=users,cn=accounts instead"
            return Withheld("base_dn", reason)
        # authentik has this attribute too, with a flag of its own.
        is_active_directory = entry.values("sAMAccountName") and not entry.values("ak-active")
        if is_active_directory and "userAccountControl" in missing:
            raise LdapError("bind_dn", _hides(["userAccountControl"]))
        if is_active_directory and connection.address.port in _GLOBAL_CATALOG_PORTS:
            hidden = ["accountExpires"] if "accountExpires" in missing else []
        else:
            marks = entry.classes | connection.products
            expected = [attribute for attribute, mark in missing.items() if mark in marks]
            withheld = connection.withheld(entry.dn, expected)
            hidden = [one for one in withheld if connection.has_in_schema(entry.dn, one)]
        return Withheld("bind_dn", _hides(hidden)) if hidden else None

    def _is_in(self, entry: Entry, states: Iterable[_State]) -> bool:
        for attribute, applies, _ in states:
            try:
                if any(applies(text.strip(), self._now()) for text in entry.texts(attribute)):
                    log.info("The directory's %s blocks sign-in for %r.", attribute, entry.dn)
                    return True
            except (ValueError, OverflowError):
                reason = f"has a value in {attribute} of {entry.dn!r} that authmw cannot read"
                raise LdapError("ignore_attributes", reason) from None
        return False
