"""Taking away what an account holds, under its lock."""

from collections.abc import Collection
from dataclasses import dataclass, field

from authmw.base.errors import AuthError
from authmw.base.records import Account, Session
from authmw.store import tickets
from authmw.store.accounts import factors, users
from authmw.store.devices import KEYS, SESSIONS, TOKENS
from authmw.store.engine.database import Connection


class Superseded(AuthError):
    """The proof was good when it was checked, but has been changed or revoked since."""


@dataclass
class Ending:
    """Removes an account's sessions and keys while it is locked, and notes which they were."""

    connection: Connection
    account: Account
    now: float
    ended: list[Session] = field(default_factory=list)
    tokens_ended: int = 0
    has_effect: bool = False  # whether the change is worth an event

    def require(self, session: Session) -> None:
        """Raise Superseded if the session that asks for a change has been ended meanwhile."""
        held = SESSIONS.of_user(self.connection, self.account.user_id)
        if session.session_id not in [one.session_id for one in held]:
            raise Superseded

    def holds_anything(self) -> bool:
        """Tell whether `everything` would end something that has not expired."""
        own = (self.connection, self.now, self.account.user_id)
        counts = (table.count(*own) for table in (SESSIONS, KEYS, TOKENS))
        return any(counts) or bool(tickets.count_usable(*own))

    def everything(self) -> None:
        """End the sessions, keys, tickets and API tokens. `Loss` has the warning of it."""
        self.all_devices()
        tokens = TOKENS.of_user(self.connection, self.account.user_id)
        TOKENS.delete(self.connection, [token.token_id for token in tokens])
        self.tokens_ended += sum(token.expires_at > self.now for token in tokens)

    def all_devices(self) -> None:
        self.sessions(SESSIONS.of_user(self.connection, self.account.user_id))
        keys = KEYS.of_user(self.connection, self.account.user_id)
        KEYS.delete(self.connection, [key.key_id for key in keys])
        # Stops a sign-in that is under way with what has just been withdrawn.
        version = self.account.credentials_version + 1
        users.update(self.connection, self.account.user_id, credentials_version=version)
        self.account = self.account._replace(credentials_version=version)

    def new_password(self, hashed: str, *, knew_the_old: bool = False) -> None:
        if not knew_the_old:  # it may be meant to shut out an intruder, who has added a passkey
            factors.demote_passkeys(self.connection, self.account.user_id)
        users.update(self.connection, self.account.user_id, password_hash=hashed, invited=False)
        self.everything()

    def device(self, key_id: int | None, session_id: int | None = None) -> None:
        """End a session or key, and all that came from that key. Either would bring it back."""
        self.sessions(
            [
                session
                for session in SESSIONS.of_user(self.connection, self.account.user_id)
                if session.session_id == session_id or (key_id and session.key_id == key_id)
            ]
        )
        KEYS.delete(self.connection, [key_id] if key_id else [])

    def sessions(self, sessions: Collection[Session]) -> None:
        SESSIONS.delete(self.connection, [session.session_id for session in sessions])
        self.ended += sessions
