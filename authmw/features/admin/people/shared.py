"""What the pages about people have in common."""

import re
from typing import Any

from authmw.core.roster import Listing
from authmw.model import MAX_NAME_LENGTH
from authmw.web.gate import Visit
from authmw.web.reply import Refusal, Reply

SUGGESTED_GROUPS = 200

_ID = re.compile(r"[1-9][0-9]{0,17}")  # within every database's integers


def read_id(text: str) -> int | None:
    return int(text) if _ID.fullmatch(text) else None


def asked_for(visit: Visit, *fields: str) -> dict[str, str]:
    """Return fields of the query, none of which can be longer than a name."""
    asked = {name: visit.query.text(name) for name in fields}
    if any(len(text) > MAX_NAME_LENGTH for text in asked.values()):
        raise Refusal(400, "SEARCH_TOO_LONG")
    return asked


def paging(visit: Visit, listing: Listing[Any], route: str, **filters: str) -> dict[str, Any]:
    """Return what a template needs to show a listing and its pager."""
    return {
        "entries": listing.entries,
        "first_url": visit.query.text("after") and visit.url(route, **filters),
        "next_url": listing.next_after and visit.url(route, **filters, after=listing.next_after),
    }


def repeated_password(visit: Visit) -> str | None:
    """Return the new password, unless its two fields differ."""
    password = visit.sent.text("new_password")
    return password if password == visit.sent.text("repeat_password") else None


def signed_out(visit: Visit) -> Reply:
    return Reply.redirect(303, visit.url("/login"))
