"""Authentication events, and publishing them to the log and listeners. None holds a secret."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from authmw.base.logs import SAME, SIMILAR, event_log
from authmw.base.redaction import describe

DAY_SECONDS = 86_400


class EventKind(StrEnum):
    SIGNED_IN = "signed_in"
    SIGN_IN_FAILED = "sign_in_failed"
    SIGNED_OUT = "signed_out"
    SESSION_ENDED = "session_ended"
    KEY_REUSED = "key_reused"
    ACCESS_REFUSED = "access_refused"
    USER_ADDED = "user_added"
    USER_ACTIVATED = "user_activated"
    USER_DEACTIVATED = "user_deactivated"
    USER_DELETED = "user_deleted"
    USER_LINKED = "user_linked"
    PASSWORD_CHANGED = "password_changed"
    GROUPS_CHANGED = "groups_changed"
    THROTTLE_CLEARED = "throttle_cleared"
    ADMIN_CHANGED = "admin_changed"
    SESSIONS_REVOKED = "sessions_revoked"
    METHODS_CHANGED = "methods_changed"
    LOGIN_TRIED = "login_tried"
    RETENTION_CHANGED = "retention_changed"
    AUDIT_EXPORTED = "audit_exported"
    USERS_IMPORTED = "users_imported"
    USERS_EXPORTED = "users_exported"
    FACTOR_ASKED = "factor_asked"
    FACTOR_FAILED = "factor_failed"
    FACTOR_ADDED = "factor_added"
    FACTOR_REMOVED = "factor_removed"
    FACTORS_CLEARED = "factors_cleared"
    RECOVERY_CODE_USED = "recovery_code_used"
    TOKEN_ADDED = "token_added"
    TOKEN_REVOKED = "token_revoked"
    RESET_SENT = "reset_sent"
    USER_INVITED = "user_invited"
    EMAIL_CHANGED = "email_changed"
    USER_RENAMED = "user_renamed"
    DISPLAY_NAME_CHANGED = "display_name_changed"


_LOGGED_AS_WARNINGS = (
    EventKind.SIGN_IN_FAILED,
    EventKind.KEY_REUSED,
    EventKind.ACCESS_REFUSED,
    EventKind.FACTOR_FAILED,
)


class Actor(NamedTuple):
    name: str
    address: str = ""
    in_panel: bool = False
    language: str = ""  # of the page that the actor is using


@dataclass(frozen=True)
class Event:
    """`username` is the user concerned. `actor` is who acted, on an authmw page or by command."""

    kind: EventKind
    time: float
    username: str = ""
    method: str = ""
    address: str = ""
    detail: str = ""
    actor: str = ""
    user_id: int | None = None  # of the account concerned, if there is one

    def __str__(self) -> str:
        # `repr` quotes each value and escapes line breaks, so none can pose as another entry.
        names = ("username", "method", "address", "detail", "actor")
        facts = [f"{name}={value!r}" for name in names if (value := getattr(self, name))]
        return " ".join([self.kind, *facts])


Listener = Callable[[Event], object]


def day_of(time: float) -> int:
    """Return the number of a moment's day in UTC, counted from 1970."""
    return int(time // DAY_SECONDS)


def publish(event: Event, listeners: Iterable[Listener]) -> None:
    is_warning = event.kind in _LOGGED_AS_WARNINGS
    # Limited by IP address, so that one client's flood does not hide another's lines.
    same = ("from", event.address) if is_warning else None
    extra = {"event": event, SIMILAR: (event.kind, event.method), SAME: same}
    event_log.log(logging.WARNING if is_warning else logging.INFO, "%s", event, extra=extra)
    for listener in listeners:
        try:
            listener(event)
        except Exception as error:  # the event has already happened, so the caller must not fail
            event_log.error("A listener failed on %s: %s", event.kind, describe(error, ()))
