"""`/admin/groups/view`: one group's members, and the settings that name it."""

from collections.abc import Iterator
from dataclasses import dataclass

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.core.access.configured import rules_for_group
from authmw.core.accounts.accounts import require_account
from authmw.core.accounts.groups import Groups
from authmw.core.accounts.users import Users
from authmw.core.context import Context
from authmw.core.sessions.mfa_rule import MfaRule
from authmw.features.admin.people import shared
from authmw.features.admin.people.bulk import BulkChange
from authmw.features.admin.people.user_filter import read_filter
from authmw.features.admin.people.user_list import UserList
from authmw.web import HttpError, Reply, UserRequest

# The name goes in the query, since servers merge the slashes and dots that it may have.
ROUTE = "/admin/groups/view"


@dataclass(eq=False, repr=False)
class GroupPage:
    _context: Context
    _users: Users
    _groups: Groups
    _mfa_rule: MfaRule
    _list: UserList
    _bulk: BulkChange

    def show(self, request: UserRequest, status: int = 200, error: str = "") -> Reply:
        name = self._name(request)
        return request.page(
            "admin_group.html",
            status,
            error=error,
            name=name,
            rules=[*self._rules(name)],
            **self._list.table(request, read_filter(self._context, request), ROUTE),
        )

    def submit(self, request: UserRequest) -> Reply:
        name = self._name(request)
        try:
            if request.sent.text("action") != "add_member":
                return self._bulk.submit(request, read_filter(self._context, request))
            user = self._context.user_row(
                require_account(self._context, request.sent.text("username"))
            )
            is_new = self._context.has_effect(self._users.add_to_group, user, name)
        except AccountError as error:
            return self.show(request, 400, request.explain(error))
        return request.done("JOINED" if is_new else "WAS_IN_GROUP", ROUTE, group=name)

    def _rules(self, name: str) -> Iterator[tuple[str, str]]:
        """Yield each setting as it would be written, with the id of a message that explains it."""
        settings = self._context.settings
        if name == settings.admin_group:
            yield f"admin_group = {name}", "RULE_ADMIN_GROUP"
        if self._mfa_rule.names(name):
            yield f"require_mfa = {name}", "RULE_REQUIRE_MFA"
        for permission in self._context.user_rows.permissions_of([name]):
            yield f"permission.{permission} = {name}", "RULE_PERMISSION"
        for rule in rules_for_group(settings, name):
            yield str(rule), f"RULE_{rule.setting.upper()}"

    def _name(self, request: UserRequest) -> str:
        typed = shared.query_fields(request, "group")["group"]
        try:
            if self._groups.exists(typed):
                return names.group_name(typed)
        except AccountError:
            pass
        raise HttpError(404, "NO_SUCH_GROUP")
