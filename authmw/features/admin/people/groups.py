"""`/admin/groups`: listing, creating and deleting groups."""

from dataclasses import dataclass

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import USER_FOUNDER
from authmw.core.accounts import administrators
from authmw.core.accounts.groups import Groups
from authmw.core.context import Context
from authmw.core.methods.chain import MethodChain
from authmw.features.admin.people import shared
from authmw.features.admin.people.listings import Listings
from authmw.web import Reply, UserRequest

ROUTE = "/admin/groups"


@dataclass(eq=False, repr=False)
class GroupList:
    _context: Context
    _chain: MethodChain
    _groups: Groups
    _listings: Listings

    def show(self, request: UserRequest, status: int = 200, error: str = "") -> Reply:
        asked, sent = shared.query_fields(request, "q", "after"), request.sent
        listing, total = self._listings.groups(asked["q"], asked["after"])
        return request.page(
            "admin_groups.html",
            status,
            error=error,
            total=total,
            q=asked["q"],
            typed_group=sent.text("group") if sent.text("action") == "create" else "",
            **shared.paging(request, listing, ROUTE, q=asked["q"]),
        )

    def submit(self, request: UserRequest) -> Reply:
        act = request.action({"create": self._create, "delete": self._delete})
        try:
            return act(request, names.group_name(request.sent.text("group")))
        except AccountError as error:
            return self.show(request, 400, request.explain(error))

    def _create(self, request: UserRequest, name: str) -> Reply:
        if request.is_cancelled:
            return self.show(request)
        if question := shared.ask_if_a_list(self._groups, request, name, "CREATE_GROUP"):
            return question
        if not self._groups.create(name):
            return self.show(request, 400, request.translator("GROUP_EXISTS", name=name))
        return request.done("GROUP_CREATED", ROUTE)

    def _delete(self, request: UserRequest, name: str) -> Reply:
        place = shared.query_fields(request, "q", "after")
        is_admin_group = name == self._context.settings.admin_group
        steps_down = is_admin_group and request.user.user_type != USER_FOUNDER
        if steps_down:
            administrators.require_another(
                self._context, self._chain.methods, request.user_id, group_is_deleted=True
            )
        if not request.is_confirmed:
            question = [request.translator("CONFIRM_DELETE_GROUP", name=name)]
            if is_admin_group:
                question.append(request.translator("CONFIRM_DELETE_ADMIN_GROUP"))
            if steps_down:
                question.append(request.translator("CONFIRM_STEP_DOWN"))
            return request.ask_to_confirm(" ".join(question), "DELETE_GROUP")
        self._groups.delete(name)
        if steps_down:
            return request.done("STEPPED_DOWN", "/account")
        return request.done("GROUP_DELETED", ROUTE, **place)
