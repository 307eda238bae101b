"""`/admin/users`: the list of users, and its export as CSV."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any
from urllib.parse import urlencode

from authmw.base.errors import AccountError
from authmw.base.records import NEVER, UNKNOWN
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.methods.chain import MethodChain
from authmw.features.admin.download import download
from authmw.features.admin.people import shared, user_filter
from authmw.features.admin.people.bulk import BulkChange
from authmw.features.admin.people.listings import FETCH_SIZE, PAGE_SIZE, Listings
from authmw.features.admin.people.user_filter import UserFilter, read_filter, read_position
from authmw.files.spreadsheet import join_list
from authmw.store.accounts import listing, users
from authmw.store.bulk.batches import BATCH
from authmw.web import Reply, UserRequest

ROUTE = "/admin/users"

_HEADINGS = ("user_id", "username", "display_name", "email", "groups", "method", "status")
_HEADINGS_OF_ACTIVITY = ("is_admin", "last_sign_in_utc", "factors")


@dataclass(eq=False, repr=False)
class UserList:
    _context: Context
    _chain: MethodChain
    _listings: Listings
    _bulk: BulkChange

    def show(self, request: UserRequest, status: int = 200, error: str = "") -> Reply:
        wanted = read_filter(self._context, request)
        owners = self._context.database.read(listing.owning_methods)
        return request.page(
            "admin_users.html",
            status,
            error=error,
            has_registration="registration" in self._context.settings.features,
            methods=[*dict.fromkeys([*self._chain.methods, *owners, wanted.given["method"]])],
            shortcuts={
                "REGISTERED_INACTIVE": user_filter.AWAITING_APPROVAL,
                "NEVER_SIGNED_IN": user_filter.NEVER_SIGNED_IN,
                "ADMINS_WITHOUT_MFA": user_filter.ADMINS_WITHOUT_MFA,
            },
            periods={"recent": user_filter.RECENT_DAYS, "idle": user_filter.IDLE_DAYS},
            **self.table(request, wanted, ROUTE),
        )

    def submit(self, request: UserRequest) -> Reply:
        try:
            return self._bulk.submit(request, read_filter(self._context, request))
        except AccountError as error:
            return self.show(request, 400, request.explain(error))

    def table(self, request: UserRequest, wanted: UserFilter, route: str) -> dict[str, Any]:
        """Return what a template needs to show one page of the list."""
        conditions, order = wanted.conditions, wanted.order
        after = read_position(request, order)
        with self._context.database.reading() as connection:
            found = listing.positions(connection, conditions, order, after, FETCH_SIZE)
            rows = listing.listed(connection, ids := [*found][:PAGE_SIZE])
            has_more = len(found) > PAGE_SIZE
            total = users.count(connection, *conditions) if after or has_more else len(rows)
        url, next_url = partial(request.url, route, **wanted.given), ""
        if has_more:
            value, name_key = found[ids[-1]]
            next_url = url(after=name_key, at="" if order.by == "name" else str(value))
        return {
            "rows": rows,
            "entries": [row.account for row in rows],  # for sites' copies of the list's template
            "total": total,
            "filters": wanted.given,
            "order": order,
            "list_url": url,
            "first_url": after and url(),
            "next_url": next_url,
            "sent": request.sent.fields,
            "group_names": self._listings.group_names(shared.SUGGESTED_GROUPS),
            "script": "users.js",
        }

    def export(self, request: UserRequest) -> Reply:
        wanted = read_filter(self._context, request)
        return download(request, "users.csv", partial(self._export, wanted))

    def _export(self, wanted: UserFilter) -> Iterator[tuple[object, ...]]:
        """Select and report now, while the request's time limit and actor apply."""
        ids = self._context.database.read(listing.all_ids, wanted.conditions, wanted.order)
        filters = urlencode({name: value for name, value in wanted.given.items() if value})
        self._context.report(EventKind.USERS_EXPORTED, detail=f"list {filters}".rstrip())
        return self._rows(ids)

    def _rows(self, ids: list[int]) -> Iterator[tuple[object, ...]]:
        yield (*_HEADINGS, *_HEADINGS_OF_ACTIVITY)
        read, admin_group = self._context.database.read, self._context.settings.admin_group
        for start in range(0, len(ids), BATCH):
            for account, time, factors in read(listing.listed, ids[start : start + BATCH]):
                yield (
                    account.user_id,
                    account.username,
                    account.display_name,
                    account.user_email,
                    join_list(account.groups),
                    account.method,
                    account.status.value,
                    "yes" if account.is_admin(admin_group) else "no",
                    _as_cell(time),
                    join_list(factors),
                )


def _as_cell(time: float) -> str:
    if time in (NEVER, UNKNOWN):
        return "never" if time == NEVER else "unknown"
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S}"
