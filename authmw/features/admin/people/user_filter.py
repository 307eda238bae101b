"""The filters and the order of a list of users, as the query of its URL gives them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple, TypeVar

from authmw.base import names, search
from authmw.base.errors import AccountError
from authmw.base.records import AccountStatus, FactorKind
from authmw.core.context import Context
from authmw.core.events import DAY_SECONDS
from authmw.features.admin.people import shared
from authmw.store.accounts import conditions, listing, users
from authmw.store.accounts.listing import Order, Position
from authmw.store.accounts.users import Condition
from authmw.web import HttpError, UserRequest

T = TypeVar("T")

FILTERS = ("q", "group", "status", "last_sign_in", "factors", "method", "admin")
MAX_WORDS = 10
RECENT_DAYS, IDLE_DAYS = 30, 90

AWAITING_APPROVAL = {"status": AccountStatus.AWAITING_APPROVAL.value}
ADMINS_WITHOUT_MFA = {"status": AccountStatus.ACTIVE.value, "factors": "none", "admin": "1"}
NEVER_SIGNED_IN = {"last_sign_in": "never"}


class UserFilter(NamedTuple):
    given: Mapping[str, str]  # each of FILTERS, and `sort`
    conditions: list[Condition]
    order: Order


def read_filter(context: Context, request: UserRequest) -> UserFilter:
    """Raises HttpError for an unknown value. Ignoring it could select everyone for deletion."""
    given = shared.query_fields(request, *FILTERS, "sort")
    order = Order(given["sort"].removeprefix("-") or "name", given["sort"].startswith("-"))
    _chosen(listing.ORDERS, order.by)
    return UserFilter(given, conditions_for(context, given), order)


def read_position(request: UserRequest, order: Order) -> Position | None:
    """Return where the page starts, or None for the first page."""
    asked = shared.query_fields(request, "after", "at")
    if not (name_key := asked["after"]):
        return None
    if order.by in listing.TEXT_ORDERS:
        return Position(name_key if order.by == "name" else asked["at"], name_key)
    with suppress(ValueError):
        if math.isfinite(number := float(asked["at"])):
            return Position(number, name_key)
    raise HttpError(400, "BAD_REQUEST")


def conditions_for(context: Context, given: Mapping[str, str]) -> list[Condition]:
    now, admins = context.now(), users.administering(context.settings.admin_group)
    choices: dict[str, Mapping[str, Condition]] = {
        # The last three are from the first release, so forms and bookmarks have them.
        "status": listing.STATUSES
        | {"inactive": ~users.MAY_SIGN_IN, "admin": admins, "registered": users.AWAITS_APPROVAL},
        "admin": {"1": admins},
        "last_sign_in": {
            "recent": listing.signed_in_since(now - RECENT_DAYS * DAY_SECONDS),
            "idle": ~listing.signed_in_since(now - IDLE_DAYS * DAY_SECONDS),
            "never": listing.NEVER_SIGNED_IN,
        },
        "factors": {
            "none": ~conditions.has_factor(),
            "any": conditions.has_factor(),
            **{one: conditions.has_factor([one]) for one in (FactorKind.TOTP, FactorKind.PASSKEY)},
        },
    }
    found = [
        _chosen(one, given[name], "NO_SUCH_STATUS" if name == "status" else "NO_SUCH_FILTER")
        for name, one in choices.items()
        if given.get(name)
    ]
    if method := given.get("method"):
        found.append(conditions.owned_by([method]))
    if group := given.get("group", "").strip():
        with suppress(AccountError):  # then no group has that name
            group = names.group_name(group)
        found.append(users.in_group(group))
    if text := given.get("q", "").strip():
        if len(words := search.words(text) or [text]) > MAX_WORDS:
            raise HttpError(400, "TOO_MANY_WORDS")
        found += map(listing.mentioning, words)
    return found


def _chosen(choices: Mapping[str, T], value: str, refusal: str = "NO_SUCH_FILTER") -> T:
    if value not in choices:
        raise HttpError(400, refusal)
    return choices[value]
