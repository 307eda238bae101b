"""Listing and signing out devices. A device is a session, or a remember-me token's sessions."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from authmw.base.records import DeviceRecord, RememberToken, Session
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.sessions.remember import RememberTokens
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import StaleCredentials
from authmw.store.devices import REMEMBER_TOKENS, SESSIONS


class Device(NamedTuple):
    device_id: str
    method: str
    address: str
    user_agent: str
    last_seen_at: float
    is_remembered: bool


def device_id(record: DeviceRecord) -> str:
    if isinstance(record, Session) and not record.key_id:
        return f"session-{record.session_id}"
    return f"key-{record.key_id}"


@dataclass(eq=False, repr=False)
class Devices:
    _context: Context
    _sessions: Sessions
    _remember: RememberTokens

    def of_user(self, user_id: int) -> list[Device]:
        """Return the devices that could make a request as this user, the most recent first."""
        tokens = self._context.database.read(REMEMBER_TOKENS.of_user, user_id)
        live: list[DeviceRecord] = [one for one in tokens if self._remember.seconds_left(one) > 0]
        remembered = set(map(device_id, live))
        live += [session for _, session in self._sessions.live(user_id)]
        grouped: dict[str, list[DeviceRecord]] = {}
        for record in live:
            grouped.setdefault(device_id(record), []).append(record)
        found = [_device(name, records, name in remembered) for name, records in grouped.items()]
        return sorted(found, key=lambda device: -device.last_seen_at)

    def end(self, user_id: int, chosen: str) -> bool:
        """Sign out one of a user's devices, and return whether it was signed in as that user."""
        return self._end(user_id, lambda record: device_id(record) == chosen)

    def end_others(self, user_id: int, kept: str) -> bool:
        """Sign out all devices but `kept`, and return whether any of them was signed in."""
        return self._end(user_id, lambda record: device_id(record) != kept)

    def _end(self, user_id: int, matches: Callable[[DeviceRecord], bool]) -> bool:
        sessions: list[Session] = []
        tokens: list[RememberToken] = []
        locking = self._sessions.account_transaction(user_id, "revoked")
        with suppress(StaleCredentials), locking as transaction:
            connection = transaction.connection
            sessions += filter(matches, SESSIONS.of_user(connection, user_id))
            tokens += filter(matches, REMEMBER_TOKENS.of_user(connection, user_id))
            transaction.end_sessions(sessions)
            REMEMBER_TOKENS.delete(connection, [token.key_id for token in tokens])
        remembered = sum(self._remember.seconds_left(token) > 0 for token in tokens)
        if remembered:  # a token with no live session would otherwise leave no event
            detail = f"remembered devices: {remembered}"
            self._context.report(EventKind.SESSIONS_REVOKED, transaction.account, detail=detail)
        were_live = (self._sessions.is_live(one, transaction.now) for one in sessions)
        return remembered > 0 or any(were_live)


def _device(name: str, records: list[DeviceRecord], is_remembered: bool) -> Device:
    latest = max(reversed(records), key=lambda record: record.last_seen_at)
    seen = latest.method, latest.address, latest.user_agent, latest.last_seen_at
    return Device(name, *seen, is_remembered)
