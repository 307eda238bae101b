"""Changing several users at once. Each gets the same rules as on their own page."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from time import monotonic
from typing import Any, NamedTuple

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import USER_FOUNDER, User
from authmw.base.records import Account
from authmw.base.signing import digest
from authmw.core.accounts.accounts import account_by_id
from authmw.core.accounts.groups import Groups
from authmw.core.accounts.users import Users
from authmw.core.context import Context
from authmw.features.admin.people import shared
from authmw.features.admin.people.listings import PAGE_SIZE
from authmw.features.admin.people.user_filter import UserFilter
from authmw.store.accounts import listing, users
from authmw.store.accounts.users import Condition
from authmw.web import HttpError, Reply, UserRequest
from authmw.web.forms.parsing import read_id

MAX_SECONDS = 10.0  # for one request, well within a server's time limit. A button goes on
MAX_NAMED = PAGE_SIZE

_CHECKBOX = "user."


class _Change(NamedTuple):
    apply: Callable[[User], None]
    concerns: Callable[[Account], bool] = lambda account: True
    spares_actor: bool = False  # their own page asks them, and checks that someone else remains


@dataclass
class _Result:
    changed: int = 0
    unchanged: int = 0
    refusals: list[tuple[str, str]] = field(default_factory=list)  # each username and reason


@dataclass(eq=False, repr=False)
class BulkChange:
    _context: Context
    _users: Users
    _groups: Groups

    def submit(self, request: UserRequest, wanted: UserFilter) -> Reply:
        """Ask first, then act. Raises AccountError if the form is incomplete."""
        action = request.sent.text("action")
        if not action:
            raise AccountError("CHOOSE_AN_ACTION")
        group = self._group(request) if action in ("join", "leave") else ""
        change = request.action(self._changes(request, group))
        selected = self._selected(request, wanted)
        ids = [one for one in selected if not (change.spares_actor and one == request.user_id)]
        if not ids:
            raise AccountError("NOT_YOURSELF_IN_BULK" if selected else "SELECT_USERS")
        page = partial(self._page, request, action=action, group=group, spares_you=ids != selected)
        if not request.is_confirmed:
            return page(409, ids)
        if request.sent.text("selection") != _fingerprint(ids):
            return page(409, ids, error=request.translator("SELECTION_CHANGED"))
        result, deadline, done = _Result(), monotonic() + MAX_SECONDS, 0
        while done < len(ids) and (done == 0 or monotonic() < deadline):
            self._apply(request, change, ids[done], result)
            done += 1
        return page(200, ids[done:], result=result)

    def _changes(self, request: UserRequest, group: str) -> dict[str, _Change]:
        users, admin_group = self._users, self._context.settings.admin_group
        return {
            "activate": _Change(users.activate),
            "approve": _Change(users.approve),
            "deactivate": _Change(users.deactivate, spares_actor=True),
            "sign_out": _Change(users.end_sessions, spares_actor=True),
            "delete": _Change(users.delete, spares_actor=True),
            "join": _Change(partial(users.add_to_group, group=group)),
            "leave": _Change(
                partial(users.remove_from_group, group=group),
                lambda one: group in one.groups,
                spares_actor=group == admin_group and request.user.user_type != USER_FOUNDER,
            ),
        }

    def _group(self, request: UserRequest) -> str:
        if not (typed := request.sent.text("group")).strip():
            raise AccountError("NAME_A_GROUP")
        if request.sent.text("action") == "leave" and not self._groups.exists(typed):
            raise AccountError("There is no group {name!r}.", name=typed)
        return names.group_name(typed)

    def _selected(self, request: UserRequest, wanted: UserFilter) -> list[int]:
        """Return the ids in ascending order, so that `start` can mark how far the work has got."""
        if request.sent.flag("all"):
            conditions = [*wanted.conditions, ~_among(request.sent.text("except").split())]
        else:
            boxes = (name for name in request.sent.fields if name.startswith(_CHECKBOX))
            conditions = [_among([name.removeprefix(_CHECKBOX) for name in boxes])]
        start = read_id(request.sent.text("start")) or 0
        ids = self._context.database.read(listing.all_ids, conditions, None)
        return [user_id for user_id in ids if user_id >= start]

    def _apply(self, request: UserRequest, change: _Change, user_id: int, result: _Result) -> None:
        account = account_by_id(self._context, user_id)
        if account is None or not change.concerns(account):
            result.unchanged += 1
            return
        try:
            is_changed = self._context.has_effect(change.apply, self._context.user_row(account))
        except AccountError as error:
            result.refusals.append((account.username, shared.explained(request, error)))
        else:
            result.changed += is_changed
            result.unchanged += not is_changed

    def _page(
        self, request: UserRequest, status: int, ids: Sequence[int], group: str, **values: Any
    ) -> Reply:
        """Show what has been done, if anything, and ask about the users in `ids`."""
        more = {"confirmed": "1", "selection": _fingerprint(ids)}
        if ids and "result" in values:
            more["start"] = str(ids[0])
        kept = {name: one for name, one in request.query.fields.items() if name != "done"}
        return request.page(
            "admin_bulk.html",
            status,
            group=group,
            is_new_group=bool(group) and not self._groups.exists(group),
            remaining=len(ids),
            named=self._context.database.read(users.by_ids, ids[:MAX_NAMED]),
            max_named=MAX_NAMED,
            fields=request.fields_to_keep | more,
            back_url=request.url(
                request.info.path.removeprefix(self._context.settings.prefix), **kept
            ),
            **values,
        )


def _among(typed: Sequence[str]) -> Condition:
    """Match the users whose boxes on one page are ticked, or unticked."""
    if len(typed) > PAGE_SIZE:
        raise HttpError(400, "BAD_REQUEST")
    return listing.with_ids([read_id(one) or 0 for one in typed])


def _fingerprint(ids: Sequence[int]) -> str:
    """A filter may find other users than those whom the administrator was asked about."""
    return digest(" ".join(map(str, ids)))
