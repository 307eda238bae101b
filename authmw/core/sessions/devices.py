"""A user's devices: each session, or remember-me key with the sessions that came from it."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from authmw.base.records import Key, Session
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.sessions.remember import Keys
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import Superseded
from authmw.store.devices import KEYS, SESSIONS


class Device(NamedTuple):
    device_id: str
    method: str
    address: str
    user_agent: str
    signed_in_at: float
    last_seen_at: float
    is_remembered: bool


def device_id(record: Session | Key) -> str:
    if isinstance(record, Session) and not record.key_id:
        return f"session-{record.session_id}"
    return f"key-{record.key_id}"


class Devices:
    def __init__(self, context: Context, sessions: Sessions, keys: Keys) -> None:
        self._context = context
        self._database = context.database
        self._sessions = sessions
        self._keys = keys

    def of_user(self, user_id: int) -> list[Device]:
        """Return the devices that could make a request as this user, the most recent first."""
        with self._database.reading() as connection:
            keys = KEYS.of_user(connection, user_id)
        live: list[Session | Key] = [key for key in keys if self._keys.seconds_left(key) > 0]
        remembered = set(map(device_id, live))
        live += [session for _, session in self._sessions.live(user_id)]
        grouped: dict[str, list[Session | Key]] = {}
        for record in live:
            grouped.setdefault(device_id(record), []).append(record)
        found = [_device(name, records, name in remembered) for name, records in grouped.items()]
        return sorted(found, key=lambda device: -device.last_seen_at)

    def end(self, user_id: int, chosen: str) -> bool:
        """End one of a user's devices, and return whether it was signed in as that user."""
        return self._end(user_id, lambda record: device_id(record) == chosen)

    def end_others(self, user_id: int, kept: str) -> bool:
        """Return whether any other device was signed in."""
        return self._end(user_id, lambda record: device_id(record) != kept)

    def _end(self, user_id: int, is_meant: Callable[[Session | Key], bool]) -> bool:
        sessions: list[Session] = []
        keys: list[Key] = []
        with suppress(Superseded), self._sessions.ending(user_id, "revoked") as ending:
            connection = ending.connection
            sessions += filter(is_meant, SESSIONS.of_user(connection, user_id))
            keys += filter(is_meant, KEYS.of_user(connection, user_id))
            ending.sessions(sessions)
            KEYS.delete(connection, [key.key_id for key in keys])
        remembered = sum(self._keys.seconds_left(key) > 0 for key in keys)
        if remembered:  # a key with no live session would otherwise go unrecorded
            detail = f"remembered devices: {remembered}"
            self._context.report(EventKind.SESSIONS_REVOKED, ending.account, detail=detail)
        return remembered > 0 or any(self._sessions.is_live(one, ending.now) for one in sessions)


def _device(name: str, records: list[Session | Key], is_remembered: bool) -> Device:
    latest = max(reversed(records), key=lambda record: record.last_seen_at)
    since = min(record.created_at for record in records)
    return Device(
        name,
        latest.method,
        latest.address,
        latest.user_agent,
        since,
        latest.last_seen_at,
        is_remembered,
    )
