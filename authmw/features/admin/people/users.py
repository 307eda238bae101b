"""`/admin/users`: the list of users, and the pages that add a user and clear throttling."""

from collections.abc import Callable
from functools import partial

from authmw.app.build import Core
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.core.accounts.accounts import require_account
from authmw.core.accounts.users import unlock_address
from authmw.core.mail.sender import deliverable
from authmw.features.admin.people import shared
from authmw.features.admin.people.listings import Roster, Status
from authmw.web.guard import Visit
from authmw.web.reply import Refusal, Reply

MAX_GROUPS_AT_ONCE = 50


class UserList:
    def __init__(self, core: Core, roster: Roster) -> None:
        self._admin_group = core.settings.admin_group
        self._has_registration = "registration" in core.settings.features
        self._roster = roster

    def show(self, visit: Visit) -> Reply:
        filters = shared.asked_for(visit, "q", "group", "status", "after")
        after = filters.pop("after")
        try:
            status = Status(filters["status"])
        except ValueError:
            raise Refusal(400, "NO_SUCH_STATUS") from None
        listing, total = self._roster.users(filters["q"], filters["group"], status, after)
        return visit.page(
            "admin_users.html",
            total=total,
            has_registration=self._has_registration,
            filters=filters,
            admin_group=self._admin_group,
            group_names=self._roster.group_names(shared.SUGGESTED_GROUPS),
            **shared.paging(visit, listing, "/admin/users", **filters),
        )


class NewUser:
    def __init__(self, core: Core) -> None:
        self._core = core

    def show(self, visit: Visit, status: int = 200, error: str = "") -> Reply:
        return visit.page(
            "admin_new_user.html",
            status,
            error=error,
            typed={name: visit.sent.text(name) for name in ("username", "email", "groups")},
            admin=visit.sent.flag("admin"),
            invite=visit.sent.flag("invite"),
            may_invite=self._core.reset.is_offered,
            db_is_used=LOCAL_METHOD in self._core.lineup.methods,
            min_length=self._core.settings.password_min_length,
        )

    def submit(self, visit: Visit) -> Reply:
        sent, invites = visit.sent, visit.sent.flag("invite") and self._core.reset.is_offered
        groups = [line for line in sent.text("groups").splitlines() if line.strip()]
        if visit.has_lost_secrets:
            return self.show(visit, 400, visit.words("TYPE_SECRETS_AGAIN"))
        if invites and sent.text("new_password"):
            return self.show(visit, 400, visit.words("PASSWORD_OR_INVITATION"))
        if len(groups) > MAX_GROUPS_AT_ONCE:
            return self.show(visit, 400, visit.words("TOO_MANY_GROUPS", limit=MAX_GROUPS_AT_ONCE))
        username, email, admin = sent.text("username"), sent.text("email"), sent.flag("admin")
        try:
            # Refused, since a question on another page would lose the passwords just the same.
            if listed := next(filter(self._core.groups.is_likely_a_list, groups), None):
                raise AccountError("GROUPS_IN_ONE_LINE", name=listed.strip())
            makes_group = not all(map(self._core.groups.exists, groups))
            email = deliverable(email) if invites or email.strip() else ""
            user = self._core.users.add(
                username, visit.new_password() or None, email, groups, admin
            )
            account = require_account(self._core.context, user)
            is_sent = invites and shared.invited(self._core, visit, account)
        except AccountError as error:
            return self.show(visit, 400, visit.explain(error))
        notice = "USER_ADDED"
        if invites:
            notice = "ADDED_AND_INVITED" if is_sent else "ADDED_NOT_INVITED"
        if makes_group:  # perhaps by a typing error in its name
            notice += "_NEW_GROUP"
        return visit.done(notice, f"/admin/users/{user.user_id}")


class Unlocking:
    def __init__(self, core: Core) -> None:
        self._clear: dict[str, Callable[[str], bool]] = {
            "name": lambda name: core.context.has_effect(core.users.unlock, name),
            "address": partial(unlock_address, core.throttle),
        }

    def show(self, visit: Visit, status: int = 200, error: str = "") -> Reply:
        typed = {name: visit.sent.text(name) for name in self._clear}
        return visit.page("admin_unlock.html", status, error=error, typed=typed)

    def submit(self, visit: Visit) -> Reply:
        action = visit.sent.text("action")
        if action not in self._clear:
            raise Refusal(400, "BAD_REQUEST")
        try:
            had_any = self._clear[action](visit.sent.text(action))
        except AccountError as error:
            return self.show(visit, 400, visit.explain(error))
        return visit.done("UNLOCKED" if had_any else "NOTHING_TO_UNLOCK", "/admin/users/unlock")
