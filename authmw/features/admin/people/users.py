"""`/admin/users`: the list of users, and the pages that add a user and clear throttling."""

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
from authmw.features.admin.people.listings import Listings, Status
from authmw.web import HttpError, Reply, UserRequest

MAX_GROUPS_AT_ONCE = 50


class UserList:
    def __init__(self, listings: Listings) -> None:
        self._listings = listings

    def show(self, request: UserRequest) -> Reply:
        filters = shared.query_fields(request, "q", "group", "status", "after")
        after = filters.pop("after")
        try:
            status = Status(filters["status"])
        except ValueError:
            raise HttpError(400, "NO_SUCH_STATUS") from None
        listing, total = self._listings.users(filters["q"], filters["group"], status, after)
        return request.page(
            "admin_users.html",
            total=total,
            has_registration="registration" in request.responder.settings.features,
            filters=filters,
            group_names=self._listings.group_names(shared.SUGGESTED_GROUPS),
            **shared.paging(request, listing, "/admin/users", **filters),
        )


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
            typed={name: request.sent.text(name) for name in ("username", "email", "groups")},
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
            user = self._users.add(username, request.new_password() or None, email, groups, admin)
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
