"""`/admin/users`, and the pages that add a user and clear throttling."""

from authmw.core.roster import Roster, Status
from authmw.errors import AccountError
from authmw.features.admin.people import shared
from authmw.model import LOCAL_METHOD
from authmw.web.gate import Visit
from authmw.web.reply import Refusal, Reply
from authmw.wiring import Core

MAX_GROUPS_AT_ONCE = 50


class UserList:
    def __init__(self, core: Core, roster: Roster) -> None:
        self._admin_group = core.settings.admin_group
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
            db_is_used=LOCAL_METHOD in self._core.lineup.methods,
            min_length=self._core.settings.password_min_length,
        )

    def submit(self, visit: Visit) -> Reply:
        sent, password = visit.sent, shared.repeated_password(visit)
        groups = [line for line in sent.text("groups").splitlines() if line.strip()]
        if visit.has_lost_secrets:
            return self.show(visit, 400, visit.words("TYPE_SECRETS_AGAIN"))
        if password is None:
            return self.show(visit, 400, visit.words("PASSWORDS_DIFFER"))
        if len(groups) > MAX_GROUPS_AT_ONCE:
            return self.show(visit, 400, visit.words("TOO_MANY_GROUPS", limit=MAX_GROUPS_AT_ONCE))
        username, email, admin = sent.text("username"), sent.text("email"), sent.flag("admin")
        try:
            user = self._core.users.add(username, password or None, email, groups, admin)
        except AccountError as error:
            return self.show(visit, 400, visit.explain(error))
        return visit.done("USER_ADDED", f"/admin/users/{user.user_id}")


class Unlocking:
    def __init__(self, core: Core) -> None:
        self._clear = {"name": core.users.unlock, "address": core.throttle.clear_address}

    def show(self, visit: Visit, status: int = 200, error: str = "") -> Reply:
        typed = {name: visit.sent.text(name) for name in self._clear}
        return visit.page("admin_unlock.html", status, error=error, typed=typed)

    def submit(self, visit: Visit) -> Reply:
        action = visit.sent.text("action")
        if action not in self._clear:
            raise Refusal(400, "BAD_REQUEST")
        try:
            self._clear[action](visit.sent.text(action))
        except AccountError as error:
            return self.show(visit, 400, visit.explain(error))
        return visit.done("UNLOCKED", "/admin/users/unlock")
