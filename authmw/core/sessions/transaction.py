"""A transaction on one locked account, in which its sessions and tokens can be revoked."""

from collections.abc import Collection
from dataclasses import dataclass, field

from authmw.base.errors import AuthError
from authmw.base.records import Account, Session
from authmw.store import tickets
from authmw.store.accounts import factors, users
from authmw.store.devices import REMEMBER_TOKENS, SESSIONS, TOKENS
from authmw.store.engine.database import Connection


class StaleCredentials(AuthError):
    """The credentials were valid when checked, but have been changed or revoked since."""


@dataclass
class AccountTransaction:
    """Revokes a locked account's sessions and tokens, and records which were revoked."""

    connection: Connection
    account: Account
    now: float
    ended: list[Session] = field(default_factory=list)
    tokens_ended: int = 0
    has_effect: bool = False  # whether the change should be reported as an event

    def require_session(self, session: Session) -> None:
        """Raise StaleCredentials if the session that requests the change has ended meanwhile."""
        current = SESSIONS.of_user(self.connection, self.account.user_id)
        if session.session_id not in [one.session_id for one in current]:
            raise StaleCredentials

    def has_live_credentials(self) -> bool:
        """Tell whether the account has any session or token that has not expired."""
        own = (self.connection, self.now, self.account.user_id)
        counts = (table.count(*own) for table in (SESSIONS, REMEMBER_TOKENS, TOKENS))
        return any(counts) or bool(tickets.count_usable(*own))

    def revoke_all(self) -> None:
        """Revoke all sessions and remember-me, one-time and API tokens. `Loss` warns of this."""
        self.end_all_devices()
        tokens = TOKENS.of_user(self.connection, self.account.user_id)
        TOKENS.delete(self.connection, [token.token_id for token in tokens])
        self.tokens_ended += sum(token.expires_at > self.now for token in tokens)

    def end_all_devices(self) -> None:
        self.end_sessions(SESSIONS.of_user(self.connection, self.account.user_id))
        tokens = REMEMBER_TOKENS.of_user(self.connection, self.account.user_id)
        REMEMBER_TOKENS.delete(self.connection, [token.key_id for token in tokens])
        # The new version stops any sign-in that is in progress with the old credentials.
        version = self.account.credentials_version + 1
        users.update(self.connection, self.account.user_id, credentials_version=version)
        self.account = self.account._replace(credentials_version=version)

    def set_password(self, hashed: str, *, knew_old_password: bool = False) -> None:
        if not knew_old_password:  # the change may be to lock out an intruder who added a passkey
            factors.demote_passkeys(self.connection, self.account.user_id)
        users.update(self.connection, self.account.user_id, password_hash=hashed, invited=False)
        self.revoke_all()

    def end_device(self, key_id: int | None, session_id: int | None = None) -> None:
        """End a session, its remember-me token and that token's sessions, so none lives on."""
        self.end_sessions(
            [
                session
                for session in SESSIONS.of_user(self.connection, self.account.user_id)
                if session.session_id == session_id or (key_id and session.key_id == key_id)
            ]
        )
        REMEMBER_TOKENS.delete(self.connection, [key_id] if key_id else [])

    def end_sessions(self, sessions: Collection[Session]) -> None:
        SESSIONS.delete(self.connection, [session.session_id for session in sessions])
        self.ended += sessions
