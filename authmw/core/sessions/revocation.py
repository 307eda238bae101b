"""Signing out, and revoking sessions, remember-me tokens and API tokens."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from authmw.base.records import Account, DeviceRecord, Session
from authmw.core.context import Context
from authmw.core.cookies import Jar
from authmw.core.events import EventKind
from authmw.core.methods.chain import MethodChain
from authmw.core.request import RequestInfo
from authmw.core.sessions.remember import RememberTokens
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import StaleCredentials
from authmw.store.accounts import users
from authmw.store.devices import REMEMBER_TOKENS, SESSIONS, TOKENS


@dataclass(eq=False, repr=False)
class Revocation:
    _context: Context
    _chain: MethodChain
    _sessions: Sessions
    _remember: RememberTokens

    def sign_out(self, request: RequestInfo, jar: Jar, token: str = "") -> str:
        """End a browser's sessions and remember-me tokens, even during a method's outage.

        `token` belongs to a session that this same request may have opened. Return the method's
        logout redirect URL, if it has one.
        """
        ended = self._end_presented(request, jar, replaced=False, extra_token=token)
        jar.clear_session()
        jar.clear_remember()
        return_url = self._context.public_url(request, "/logout")
        for account, session in ended:
            if method := self._chain.methods.get(session.method):
                return method.logout_redirect(account, session, request, return_url)
        return ""

    def replace(self, request: RequestInfo, jar: Jar) -> None:
        """End the sessions and remember-me tokens that a browser had before its new sign-in."""
        self._end_presented(request, jar, replaced=True)

    def is_signed_in(self, user_id: int, jar: Jar) -> bool:
        """Tell whether a browser has a valid session or remember-me token of this user."""
        now = self._context.now()
        sessions = filter(None, map(self._sessions.find, jar.session_tokens()))
        remembered = filter(None, map(self._remember.find, jar.remember_cookies()))
        return any(
            account.user_id == user_id and self._sessions.is_live(session, now)
            for account, session, _ in sessions
        ) or any(
            account.user_id == user_id and self._remember.seconds_left(token) > 0
            for account, token, _ in remembered
        )

    def leave_other_accounts(self, user_id: int, request: RequestInfo, jar: Jar) -> None:
        """Sign a browser out, unless its session is this user's."""
        presented = filter(None, map(self._sessions.find, jar.session_tokens()))
        if not any(account.user_id == user_id for account, _, _ in presented):
            self.replace(request, jar)
            jar.clear_session()
            jar.clear_remember()

    def revoke(self, session_id: int) -> bool:
        """End one session, with its device's remember-me token. Return whether it existed."""
        self._chain.fresh()
        found = self._context.database.read(SESSIONS.with_accounts, session_id=session_id)
        for account, session in found:
            self._sessions.end_device(account.user_id, session, "revoked")
            if not self._sessions.is_live(session, self._context.now()):
                # An expired session causes no event, but its remember-me token may have been valid.
                detail = f"session {session_id}"
                self._context.report(EventKind.SESSIONS_REVOKED, account, detail=detail)
        return bool(found)

    def revoke_all(self) -> int:
        """End all sessions, remember-me tokens and API tokens. Return the number of sessions."""
        with_logout_hook = [one for one in self._chain.fresh().values() if "logout" in one.hooks]
        now = self._context.now()
        with self._context.database.transaction() as connection:
            # First, so that a sign-in under way has either stored its session or will be refused.
            users.invalidate_all_credentials(connection)
            count = SESSIONS.count(connection, now)
            ended = [
                (method, account, session)
                for method in with_logout_hook
                for account, session in SESSIONS.with_accounts(connection, method=method.name)
                if self._sessions.is_live(session, now)
            ]
            SESSIONS.delete_all(connection)
            REMEMBER_TOKENS.delete_all(connection)
            TOKENS.delete_all(connection)
        self._context.report(EventKind.SESSIONS_REVOKED, detail=f"everyone, sessions: {count}")
        for method, account, session in ended:
            method.logout(account, session, request=None, new_session=False)
        return count

    def revoke_matching(self, method: str, external_id: str | None, data: Mapping[str, str]) -> int:
        """End a method's sessions and remember-me tokens that match both. Count the sessions."""
        if external_id is not None and not data:
            return self._revoke_user(method, external_id)
        fragments = [json.dumps(value) for value in data.values()]
        with self._context.database.reading() as connection:
            found: list[tuple[Account, DeviceRecord]] = [
                *SESSIONS.opened_by(connection, method, external_id, fragments),
                *REMEMBER_TOKENS.opened_by(connection, method, external_id, fragments),
            ]
        return sum(
            self._sessions.end_device(account.user_id, record, f"revoked by {method}")
            for account, record in found
            if _contains(record.data, data)
        )

    def _revoke_user(self, method: str, external_id: str) -> int:
        """Also end the user's API tokens and second steps, which depend on the same method."""
        account = self._context.database.read(users.by_identity, method, external_id)
        if account:
            reason = f"revoked by {method}"
            locking = self._sessions.account_transaction(account.user_id, reason)
            with suppress(StaleCredentials), locking as transaction:
                transaction.revoke_all()
                return len(transaction.ended)
        return 0

    def _end_presented(
        self, request: RequestInfo, jar: Jar, replaced: bool, extra_token: str = ""
    ) -> list[tuple[Account, Session]]:
        kind = EventKind.SESSION_ENDED if replaced else EventKind.SIGNED_OUT
        reason = "replaced" if replaced else ""
        tokens = dict.fromkeys(filter(None, [*jar.session_tokens(), extra_token]))
        found = filter(None, map(self._sessions.find, tokens))
        sessions = [(account, session) for account, session, _ in found]
        remembered = filter(None, map(self._remember.find, jar.remember_cookies()))
        presented: list[tuple[Account, DeviceRecord]] = [*sessions]
        presented += [(account, token) for account, token, _ in remembered]
        for account, record in presented:
            self._sessions.end_device(
                account.user_id, record, reason, request, becomes_guest=not replaced, kind=kind
            )
        return sessions


def _contains(session_data: str | None, wanted: Mapping[str, str]) -> bool:
    data = json.loads(session_data or "null")
    return all(isinstance(data, dict) and data.get(key) == wanted[key] for key in wanted)
