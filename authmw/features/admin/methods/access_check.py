"""Checking whether a change of methods would lock out the acting administrator, or all of them."""

from collections.abc import Collection, Sequence
from enum import StrEnum

from authmw.base.errors import Unavailable
from authmw.base.model import PASSKEY
from authmw.base.records import Account, Membership, Session
from authmw.core.accounts import administrators
from authmw.core.accounts.accounts import account_by_id, outside_owner
from authmw.core.accounts.provisioning import is_same_user
from authmw.core.context import Context
from authmw.core.methods.chain import MethodChain, Methods
from authmw.core.methods.method import Method
from authmw.core.request import RequestInfo
from authmw.web import UserRequest


class LockoutRisk(StrEnum):
    DROPPED = "DROPPED"  # the method of their session is removed
    REFUSED = "REFUSED"  # the new settings would end their session or admin rights
    OWNED = "OWNED"  # the method that owns their account is added, and alone decides on it
    EVERYONE = "EVERYONE"  # no existing administrator could sign in


class AdminAccessCheck:
    def __init__(self, context: Context, chain: MethodChain) -> None:
        self._context = context
        self._chain = chain

    def risks(
        self, request: UserRequest, chosen: Collection[str], pending: Sequence[Method]
    ) -> list[LockoutRisk]:
        """Return the risks. `pending` has the new or changed methods, under their new settings."""
        context, before = self._context, self._chain.methods
        changed = {method.name: method for method in pending if method.name in chosen}
        after = {name: before[name] for name in chosen if name in before} | changed
        own = self._own_risk(request, chosen, changed)
        risks = [own] if own else []
        had_one = administrators.any_can_sign_in(context, before, trust_actor=True)
        if had_one and not administrators.any_can_sign_in(context, after, trust_actor=not own):
            risks.append(LockoutRisk.EVERYONE)
        return risks

    def _own_risk(
        self, request: UserRequest, chosen: Collection[str], changed: Methods
    ) -> LockoutRisk | None:
        account, session = account_by_id(self._context, request.user_id), request.session
        if account is None:
            return LockoutRisk.REFUSED
        validator = account.method if session.method == PASSKEY else session.method
        if validator not in chosen:
            return LockoutRisk.DROPPED
        method = changed.get(validator)
        if method and not self._still_accepts(method, account, request):
            return LockoutRisk.REFUSED
        owner = outside_owner(account, changed)
        return LockoutRisk.OWNED if owner and owner.name not in self._chain.methods else None

    def _still_accepts(self, method: Method, account: Account, request: UserRequest) -> bool:
        # A method may trust a recent session without asking its server, as ldap does. So first
        # validate without the session's data, unless that fails under the current settings too.
        bare = request.session._replace(method="", data=None)
        current = self._chain.methods.get(method.name, method)
        if (
            account.method == method.name
            and not self._keeps_admin(method, account, bare, request.info)
            and self._keeps_admin(current, account, bare, request.info)
        ):
            return False
        return self._keeps_admin(method, account, request.session, request.info)

    def _keeps_admin(
        self, method: Method, account: Account, session: Session, info: RequestInfo
    ) -> bool:
        try:
            result = method.validate(account, session, info)
        except Unavailable:
            return False
        if isinstance(result, bool):
            return result
        if result.groups is not None:
            kept = [one for one in account.memberships if one.source != method.name]
            granted = [Membership(group, method.name) for group in result.groups]
            account = account._replace(memberships=(*kept, *granted))
        is_admin = account.is_admin(self._context.settings.admin_group)
        return is_admin and is_same_user(result, account, method.name)
