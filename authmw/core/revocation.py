"""Ending sessions on purpose: by the browser that holds them, or by an administrator."""

from contextlib import suppress

from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.lineup import Lineup
from authmw.core.remember import Keys
from authmw.core.sessions import Sessions, Superseded
from authmw.core.visitor import Credentials, Visitor
from authmw.store.devices import KEYS, SESSIONS


class Revocation:
    def __init__(self, context: Context, lineup: Lineup, sessions: Sessions, keys: Keys) -> None:
        self._database = context.database
        self._lineup = lineup
        self._sessions = sessions
        self._keys = keys

    def sign_out(self, visitor: Visitor, credentials: Credentials) -> None:
        """End all that a browser holds. No method is asked, so an outage cannot prevent it."""
        self._end_presented(visitor, credentials, replaced=False)
        credentials.take_session()
        credentials.take_key()

    def replace(self, visitor: Visitor, credentials: Credentials) -> None:
        """End what a browser held before it signed in anew."""
        self._end_presented(visitor, credentials, replaced=True)

    def revoke(self, session_id: int) -> bool:
        """End one session, with its device's key. Return whether there was one."""
        self._lineup.fresh()
        with self._database.reading() as connection:
            found = SESSIONS.with_accounts(connection, session_id=session_id)
        for account, session in found:
            with suppress(Superseded), self._sessions.ending(account.user_id, "revoked") as ending:
                ending.device(session.key_id, session_id)
        return bool(found)

    def revoke_user(self, user_id: int) -> int:
        """End a user's sessions and keys. Return how many sessions there were."""
        self._lineup.fresh()
        with suppress(Superseded):
            with self._sessions.ending(user_id, "revoked") as ending:
                ending.everything()
            return len(ending.ended)
        return 0

    def revoke_all(self) -> int:
        with self._database.reading() as connection:
            holders = SESSIONS.holders(connection) | KEYS.holders(connection)
        return sum(map(self.revoke_user, sorted(holders)))

    def _end_presented(self, visitor: Visitor, credentials: Credentials, replaced: bool) -> None:
        kind = EventKind.SESSION_ENDED if replaced else EventKind.SIGNED_OUT
        reason = "replaced" if replaced else ""
        held: list[tuple[int, int | None, int | None]] = []
        for token in credentials.session_tokens():
            if with_session := self._sessions.find(token):
                account, session, _ = with_session
                held.append((account.user_id, session.key_id, session.session_id))
        for issue in credentials.key_issues():
            if with_key := self._keys.find(issue):
                account, key, _ = with_key
                held.append((account.user_id, key.key_id, None))
        for user_id, key_id, session_id in held:
            carries_on = None if replaced else session_id
            with (
                suppress(Superseded),
                self._sessions.ending(
                    user_id, reason, visitor, carries_on=carries_on, kind=kind
                ) as ending,
            ):
                ending.device(key_id, session_id)
