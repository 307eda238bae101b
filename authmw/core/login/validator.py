"""Session validation: asking a method if a session, remember-me token or API token is valid."""

from contextlib import suppress

from authmw.base.model import LOCAL_METHOD, PASSKEY
from authmw.base.records import Account, Record
from authmw.core.accounts.provisioning import Provisioning, is_same_user
from authmw.core.context import Context
from authmw.core.methods.chain import Methods
from authmw.core.methods.method import Method
from authmw.core.request import RequestInfo
from authmw.core.sessions.mfa_rule import MfaRule
from authmw.core.sessions.transaction import StaleCredentials
from authmw.store.accounts import users


class SessionValidator:
    def __init__(self, context: Context, provisioning: Provisioning, mfa_rule: MfaRule) -> None:
        self._database = context.database
        self._has_passkeys = "passkeys" in context.settings.features
        self._provisioning = provisioning
        self._mfa_rule = mfa_rule

    def account_method(self, account: Account, methods: Methods) -> Method | None:
        """Return the method, if any, that validates an account's passkeys and API tokens."""
        if account.method in methods or LOCAL_METHOD not in methods:
            return methods.get(account.method)
        with self._database.reading() as connection:
            has_password = users.password_hash(connection, account.user_id) is not None
        return methods[LOCAL_METHOD] if has_password else None

    def session_method(self, account: Account, opened_by: str, methods: Methods) -> Method | None:
        """Return the method that validates a session or remember-me token."""
        if opened_by != PASSKEY:
            return methods.get(opened_by)
        source = self.account_method(account, methods) if self._has_passkeys else None
        return source if source and allows_passwordless(source) else None

    def validate(
        self, account: Account, record: Record, method: Method | None, request: RequestInfo
    ) -> Account | str:
        """Return the updated account, or why the record is no longer valid. Raises Unavailable."""
        if not account.may_sign_in:
            return "the account is inactive"
        if method is None:
            return "its method is no longer configured"
        has_hook = "validate_session" in method.hooks
        updated = self.ask_method(account, record, method, request) if has_hook else account
        if updated is None:
            return f"{method.name} no longer accepts it"
        if self._mfa_rule.is_set and not record.factor and self._mfa_rule.applies(updated):
            return "a second factor is required"
        return updated

    def ask_method(
        self, account: Account, record: Record, method: Method, request: RequestInfo
    ) -> Account | None:
        """Return the updated account, if the method accepts the record. Raises Unavailable."""
        answer = method.validate(account, record, request)
        if answer is True:
            return account
        if answer is not False and is_same_user(answer, account, method.name):
            with suppress(StaleCredentials):
                return self._provisioning.refresh(account, method.name, answer)
        return None


def allows_passwordless(method: Method) -> bool:
    """With any other method, a passkey would still work after its user had been removed."""
    return method.name == LOCAL_METHOD or method.notices_removal
