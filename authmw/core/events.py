"""What happened, to whom and from where. No event holds a password or token."""

import logging
from dataclasses import dataclass
from enum import StrEnum

log = logging.getLogger("authmw.events")


class EventKind(StrEnum):
    SIGNED_IN = "signed_in"
    SIGN_IN_FAILED = "sign_in_failed"
    SIGNED_OUT = "signed_out"
    SESSION_ENDED = "session_ended"
    KEY_REUSED = "key_reused"
    USER_ADDED = "user_added"
    USER_ACTIVATED = "user_activated"
    USER_DEACTIVATED = "user_deactivated"
    USER_DELETED = "user_deleted"
    USER_LINKED = "user_linked"
    PASSWORD_CHANGED = "password_changed"
    GROUPS_CHANGED = "groups_changed"
    THROTTLE_CLEARED = "throttle_cleared"
    METHODS_CHANGED = "methods_changed"


_ALARMS = (EventKind.SIGN_IN_FAILED, EventKind.KEY_REUSED)


@dataclass(frozen=True)
class Event:
    kind: EventKind
    time: float
    username: str = ""
    method: str = ""
    address: str = ""
    detail: str = ""

    def __str__(self) -> str:
        # `repr` quotes each value and escapes line breaks, so none can pose as another entry.
        names = ("username", "method", "address", "detail")
        facts = [f"{name}={value!r}" for name in names if (value := getattr(self, name))]
        return " ".join([self.kind, *facts])


def publish(event: Event) -> None:
    level = logging.WARNING if event.kind in _ALARMS else logging.INFO
    log.log(level, "%s", event, extra={"event": event})
