"""Clearing failed sign-in attempts when an account gets a new password, which ends its lockout."""

from authmw.base import names
from authmw.base.model import LOCAL_METHOD
from authmw.core.accounts.accounts import outside_owner
from authmw.core.context import Context
from authmw.core.events import Event, EventKind
from authmw.core.methods.chain import MethodChain
from authmw.core.throttling.throttle import Throttle
from authmw.store.accounts import factors, users


class LockoutReset:
    def __init__(self, context: Context, chain: MethodChain, throttle: Throttle) -> None:
        self._context = context
        self._chain = chain
        self._throttle = throttle

    def on_event(self, event: Event) -> None:
        is_new = event.kind in (EventKind.PASSWORD_CHANGED, EventKind.USER_ADDED)
        if not is_new or event.user_id is None:
            return
        with self._context.database.reading() as connection:
            account = users.by_id(connection, event.user_id)
            has_password = users.password_hash(connection, event.user_id) is not None
            factor_ids = [one.factor_id for one in factors.of_user(connection, event.user_id)]
        methods = self._chain.methods
        if account is None or not has_password or outside_owner(account, methods):
            return
        # Attempts are counted by username, and another method may have a different user of that
        # name. An attacker must not reset that user's limits by changing their own password.
        is_shared = any(one.takes_password for one in methods.values() if one.name != LOCAL_METHOD)
        name_key = names.canonical(account.username)
        self._throttle.clear_passwords(name_key, account.user_id, factor_ids, is_shared=is_shared)
