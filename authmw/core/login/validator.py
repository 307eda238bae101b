"""Session validation: asking a method if a session, remember-me token or API token is valid."""

from contextlib import suppress

from authmw.base.model import LOCAL_METHOD, PASSKEY
from authmw.base.records import Account, Record
from authmw.core.accounts.provisioning import Profiles, describes
from authmw.core.context import Context
from authmw.core.methods.chain import Methods
from authmw.core.methods.method import Method
from authmw.core.request import Visitor
from authmw.core.sessions.mfa_rule import MfaRule
from authmw.core.sessions.transaction import Superseded
from authmw.store.accounts import users


class Vouching:
    def __init__(self, context: Context, profiles: Profiles, mfa_rule: MfaRule) -> None:
        self._database = context.database
        self._admin_group = context.settings.admin_group
        self._has_passkeys = "passkeys" in context.settings.features
        self._profiles = profiles
        self._mfa_rule = mfa_rule

    def source_of(self, account: Account, methods: Methods) -> Method | None:
        """Return the method, if any, that validates an account's passkeys and API tokens."""
        if account.method in methods or LOCAL_METHOD not in methods:
            return methods.get(account.method)
        with self._database.reading() as connection:
            has_password = users.password_hash(connection, account.user_id) is not None
        return methods[LOCAL_METHOD] if has_password else None

    def judge_of(self, account: Account, opened_by: str, methods: Methods) -> Method | None:
        """Return the method that validates a session or remember-me token."""
        if opened_by != PASSKEY:
            return methods.get(opened_by)
        source = self.source_of(account, methods) if self._has_passkeys else None
        return source if source and takes_passkeys_alone(source) else None

    def standing(
        self, account: Account, record: Record, method: Method | None, visitor: Visitor
    ) -> Account | str:
        """Return the updated account, or why the record is no longer valid. Raises Unavailable."""
        if not account.may_sign_in:
            return "the account is inactive"
        if method is None:
            return "its method is no longer configured"
        updated = self.confirmed(account, record, method, visitor)
        if updated is None:
            return f"{method.name} no longer accepts it"
        if self._mfa_rule.is_set and not record.factor and self._mfa_rule.applies(updated):
            return "a second factor is required"
        return updated

    def confirmed(
        self, account: Account, record: Record, method: Method, visitor: Visitor
    ) -> Account | None:
        """Return the updated account, if the method accepts the record. Raises Unavailable."""
        answer = method.validate(account, record, self._admin_group, visitor)
        if answer is True:
            return account
        if answer is not False and describes(answer, account, method.name):
            with suppress(Superseded):
                return self._profiles.refresh(account, method.name, answer)
        return None


def takes_passkeys_alone(method: Method) -> bool:
    """With any other method, a passkey would still work after its user had been removed."""
    return method.name == LOCAL_METHOD or method.notices_removal
