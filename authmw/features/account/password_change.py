"""Password change by a signed-in user."""

from dataclasses import dataclass, replace

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD, LOGIN_ERROR_PASSWORD
from authmw.base.records import Account, Proof, Session
from authmw.core.accounts.accounts import check_new_password, outside_owner, require_account
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.login.completion import Attempt, LoginCompletion, Outcome
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.results import Verdict
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import StaleCredentials
from authmw.core.throttling import known_devices
from authmw.core.throttling.throttle import Throttle, Throttled
from authmw.passwords.policy import is_usable
from authmw.store.accounts import users

_WRONG = Verdict(LOGIN_ERROR_PASSWORD, "WRONG_OLD_PASSWORD")


@dataclass(eq=False, repr=False)
class PasswordChange:
    _context: Context
    _chain: MethodChain
    _sessions: Sessions
    _throttle: Throttle
    _completion: LoginCompletion

    def is_offered(self, username: str) -> bool:
        return self._stored_hash(require_account(self._context, username)) is not None

    def change(self, attempt: Attempt, session: Session, new_password: str) -> Outcome:
        """End all the user's sessions, and give this browser a new one. Raises AccountError.

        `attempt` has the old password, which is throttled like a sign-in attempt.
        """
        account = require_account(self._context, attempt.username)
        stored = self._stored_hash(account)
        if stored is None:
            raise AccountError("This account has no password here to change.")
        name_key = names.canonical(account.username)
        settings = self._context.settings
        check_new_password(settings, new_password, account.username, account.user_email)
        proof = Proof(account, LOCAL_METHOD, factor=session.factor, is_allowed=True)
        try:
            if not self._verify_old(attempt, account, name_key, stored):
                return self._completion.refuse(attempt, LOCAL_METHOD, _WRONG)
            if refusal := self._completion.check_before_login(attempt, proof):
                return refusal
            changed = self._replace(account, session, self._context.hasher.hash(new_password))
        except Throttled as error:
            return self._completion.throttled(attempt, error)
        except StaleCredentials:
            return self._completion.refuse(attempt, LOCAL_METHOD, _WRONG)
        attempt = replace(attempt, known_as=name_key, renews=True)
        return self._completion.complete(attempt, proof._replace(account=changed))

    def _stored_hash(self, account: Account) -> str | None:
        """Return the account's password hash, if it signs in with a local password."""
        methods = self._chain.methods
        if LOCAL_METHOD not in methods or outside_owner(account, methods):
            return None
        return self._context.database.read(users.password_hash, account.user_id)

    def _verify_old(self, attempt: Attempt, account: Account, name_key: str, stored: str) -> bool:
        if not (attempt.password and is_usable(attempt.password)):
            return False
        device_id = known_devices.known_as(attempt.jar.device(), name_key, account)
        with self._throttle.attempt(name_key, attempt.request.address, device_id) as result:
            result.right = self._context.hasher.verify(attempt.password, stored)
            result.wrong = not result.right
        return result.right

    def _replace(self, account: Account, session: Session, hashed: str) -> Account:
        reason = EventKind.PASSWORD_CHANGED
        with self._sessions.account_transaction(account.user_id, reason) as transaction:
            if transaction.account.credentials_version != account.credentials_version:
                raise StaleCredentials  # or the old password could undo an administrator's reset
            transaction.require_session(session)
            transaction.set_password(hashed, knew_old_password=True)
        self._context.report(EventKind.PASSWORD_CHANGED, account)
        return transaction.account
