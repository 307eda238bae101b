"""The control panel's pages that add a user and clear rate limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.core.accounts.accounts import require_account
from authmw.core.accounts.groups import Groups
from authmw.core.accounts.users import Users, unlock_address
from authmw.core.context import Context
from authmw.core.mail.account_mail import AccountMail
from authmw.core.mail.sender import deliverable
from authmw.core.methods.chain import MethodChain
from authmw.core.throttling.throttle import Throttle
from authmw.features.admin.people import shared
from authmw.web import Reply, UserRequest

MAX_GROUPS_AT_ONCE = 50

_FIELDS = ("username", "email", "display_name", "groups")


@dataclass(eq=False, repr=False)
class NewUser:
    _context: Context
    _chain: MethodChain
    _users: Users
    _groups: Groups
    _account_mail: AccountMail

    def show(self, request: UserRequest, status: int = 200, error: str = "") -> Reply:
        return request.page(
            "admin_new_user.html",
            status,
            error=error,
            typed={name: request.sent.text(name) for name in _FIELDS},
            admin=request.sent.flag("admin"),
            invite=request.sent.flag("invite"),
            may_invite=self._account_mail.is_reset_offered,
            db_is_used=LOCAL_METHOD in self._chain.methods,
        )

    def submit(self, request: UserRequest) -> Reply:
        sent = request.sent
        invites = sent.flag("invite") and self._account_mail.is_reset_offered
        groups = [line for line in sent.text("groups").splitlines() if line.strip()]
        if request.has_lost_secrets:
            return self.show(request, 400, request.translator("TYPE_SECRETS_AGAIN"))
        if invites and sent.text("new_password"):
            return self.show(request, 400, request.translator("PASSWORD_OR_INVITATION"))
        if len(groups) > MAX_GROUPS_AT_ONCE:
            message = request.translator("TOO_MANY_GROUPS", limit=MAX_GROUPS_AT_ONCE)
            return self.show(request, 400, message)
        username, email, admin = sent.text("username"), sent.text("email"), sent.flag("admin")
        try:
            # Refused, since a question on another page would lose the passwords just the same.
            if listed := next(filter(self._groups.is_likely_a_list, groups), None):
                raise AccountError("GROUPS_IN_ONE_LINE", name=listed.strip())
            makes_group = not all(map(self._groups.exists, groups))
            email = deliverable(email) if invites or email.strip() else ""
            password, shown = request.new_password() or None, sent.text("display_name")
            user = self._users.add(username, password, email, groups, admin, display_name=shown)
            account = require_account(self._context, user)
            is_sent = invites and shared.send_invitation(self._account_mail, request, account)
        except AccountError as error:
            return self.show(request, 400, request.explain(error))
        notice = "USER_ADDED"
        if invites:
            notice = "ADDED_AND_INVITED" if is_sent else "ADDED_NOT_INVITED"
        if makes_group:  # perhaps by a typing error in its name
            notice += "_NEW_GROUP"
        return request.done(notice, f"/admin/users/{user.user_id}")


class Unlocking:
    def __init__(self, context: Context, users: Users, throttle: Throttle) -> None:
        self._clear: dict[str, Callable[[str], bool]] = {
            "name": lambda name: context.has_effect(users.unlock, name),
            "address": partial(unlock_address, throttle),
        }

    def show(self, request: UserRequest, status: int = 200, error: str = "") -> Reply:
        typed = {name: request.sent.text(name) for name in self._clear}
        return request.page("admin_unlock.html", status, error=error, typed=typed)

    def submit(self, request: UserRequest) -> Reply:
        clear = request.action(self._clear)
        try:
            had_any = clear(request.sent.text(request.sent.text("action")))
        except AccountError as error:
            return self.show(request, 400, request.explain(error))
        return request.done("UNLOCKED" if had_any else "NOTHING_TO_UNLOCK", "/admin/users/unlock")
