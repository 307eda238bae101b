"""`/admin/groups`: listing, creating and deleting groups."""

from authmw.app.build import Core
from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import USER_FOUNDER
from authmw.core.accounts import administrators
from authmw.features.admin.people import shared
from authmw.features.admin.people.listings import Roster
from authmw.web.guard import Visit
from authmw.web.reply import Refusal, Reply

ROUTE = "/admin/groups"


class GroupList:
    def __init__(self, core: Core, roster: Roster) -> None:
        self._context = core.context
        self._lineup = core.lineup
        self._groups = core.groups
        self._admin_group = core.settings.admin_group
        self._roster = roster

    def show(self, visit: Visit, status: int = 200, error: str = "") -> Reply:
        asked = shared.asked_for(visit, "q", "after")
        listing, total = self._roster.groups(asked["q"], asked["after"])
        return visit.page(
            "admin_groups.html",
            status,
            error=error,
            total=total,
            q=asked["q"],
            admin_group=self._admin_group,
            typed_group=visit.sent.text("group") if visit.sent.text("action") == "create" else "",
            **shared.paging(visit, listing, ROUTE, q=asked["q"]),
        )

    def submit(self, visit: Visit) -> Reply:
        act = {"create": self._create, "delete": self._delete}.get(visit.sent.text("action"))
        if act is None:
            raise Refusal(400, "BAD_REQUEST")
        try:
            return act(visit, names.group_name(visit.sent.text("group")))
        except AccountError as error:
            return self.show(visit, 400, visit.explain(error))

    def _create(self, visit: Visit, name: str) -> Reply:
        if visit.is_cancelled:
            return self.show(visit)
        if question := shared.ask_if_a_list(self._groups, visit, name, "CREATE_GROUP"):
            return question
        if not self._groups.create(name):
            return self.show(visit, 400, visit.words("GROUP_EXISTS", name=name))
        return visit.done("GROUP_CREATED", ROUTE)

    def _delete(self, visit: Visit, name: str) -> Reply:
        place = shared.asked_for(visit, "q", "after")
        steps_down = name == self._admin_group and visit.user.user_type != USER_FOUNDER
        if steps_down:
            administrators.require_another(
                self._context, self._lineup.methods, visit.user.user_id, group_goes=True
            )
        if not visit.is_confirmed:
            question = [visit.words("CONFIRM_DELETE_GROUP", name=name)]
            if name == self._admin_group:
                question.append(visit.words("CONFIRM_DELETE_ADMIN_GROUP"))
            if steps_down:
                question.append(visit.words("CONFIRM_STEP_DOWN"))
            return visit.ask_to_confirm(" ".join(question), "DELETE_GROUP")
        self._groups.delete(name)
        if steps_down:
            return visit.done("STEPPED_DOWN", "/account")
        return visit.done("GROUP_DELETED", ROUTE, **place)
