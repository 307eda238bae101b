"""Whether a change of methods would shut out the administrator who makes it, or all of them."""

from collections.abc import Collection, Sequence
from enum import StrEnum

from authmw.base.errors import Unavailable
from authmw.base.model import PASSKEY
from authmw.base.records import Account, Membership, Session
from authmw.core.accounts import administrators
from authmw.core.accounts.accounts import account_by_id
from authmw.core.accounts.ownership import outside_owner
from authmw.core.accounts.provisioning import describes
from authmw.core.context import Context
from authmw.core.methods.chain import Lineup, Methods
from authmw.core.methods.method import Method
from authmw.core.request import Visitor


class Danger(StrEnum):
    DROPPED = "DROPPED"  # their session's method is no longer chosen
    REFUSED = "REFUSED"  # it would end the session, or take their rights
    OWNED = "OWNED"  # their account's owner comes back, and only its word counts
    EVERYONE = "EVERYONE"  # no administrator who has an account now could sign in


class Lockout:
    def __init__(self, context: Context, lineup: Lineup) -> None:
        self._context = context
        self._lineup = lineup
        self._admin_group = context.settings.admin_group

    def dangers(
        self,
        user_id: int,
        session: Session,
        visitor: Visitor,
        chosen: Collection[str],
        pending: Sequence[Method],
    ) -> list[Danger]:
        """`pending` has the methods that are newly chosen or changed, under their new settings."""
        context, before = self._context, self._lineup.methods
        changed = {method.name: method for method in pending if method.name in chosen}
        after = {name: before[name] for name in chosen if name in before} | changed
        own = self._own_danger(user_id, session, visitor, chosen, changed)
        dangers = [own] if own else []
        had_one = administrators.any_can_sign_in(context, before, trust_actor=True)
        if had_one and not administrators.any_can_sign_in(context, after, trust_actor=not own):
            dangers.append(Danger.EVERYONE)
        return dangers

    def _own_danger(
        self,
        user_id: int,
        session: Session,
        visitor: Visitor,
        chosen: Collection[str],
        changed: Methods,
    ) -> Danger | None:
        account = account_by_id(self._context, user_id)
        if account is None:
            return Danger.REFUSED
        judge = account.method if session.method == PASSKEY else session.method
        if judge not in chosen:
            return Danger.DROPPED
        method = changed.get(judge)
        if method and not self._still_admits(method, account, session, visitor):
            return Danger.REFUSED
        owner = outside_owner(account, changed)
        return Danger.OWNED if owner and owner.name not in self._lineup.methods else None

    def _still_admits(
        self, method: Method, account: Account, session: Session, visitor: Visitor
    ) -> bool:
        # A method may trust a young session without asking its source, as ldap does. So ask first
        # as for another method's key, unless the method in force says no to that as well.
        bare = session._replace(method="", data=None)
        in_force = self._lineup.methods.get(method.name, method)
        if (
            account.method == method.name
            and not self._keeps_admin(method, account, bare, visitor)
            and self._keeps_admin(in_force, account, bare, visitor)
        ):
            return False
        return self._keeps_admin(method, account, session, visitor)

    def _keeps_admin(
        self, method: Method, account: Account, session: Session, visitor: Visitor
    ) -> bool:
        try:
            answer = method.validate(account, session, self._admin_group, visitor)
        except Unavailable:
            return False
        if isinstance(answer, bool):
            return answer
        if answer.groups is not None:
            kept = [one for one in account.memberships if one.source != method.name]
            granted = [Membership(group, method.name) for group in answer.groups]
            account = account._replace(memberships=(*kept, *granted))
        is_admin = account.as_user(self._admin_group).is_admin
        return is_admin and describes(answer, account, method.name)
