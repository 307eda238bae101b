"""Reading the audit log's filter and paging position from the query string."""

import re
from dataclasses import fields

from authmw.core.audit.log import Filter
from authmw.store.events import Position, Row
from authmw.web import HttpError, UserRequest

_POSITION = re.compile(r"([0-9]{1,12}\.[0-9]{1,20})_([0-9]{1,18})")


def filter_of(request: UserRequest) -> Filter:
    return Filter(**{one.name: request.query.text(one.name).strip() for one in fields(Filter)})


def position_of(request: UserRequest) -> Position | None:
    if not (text := request.query.text("before")):
        return None
    if not (found := _POSITION.fullmatch(text)):
        raise HttpError(404, "NOT_FOUND")
    return Position(float(found[1]), int(found[2]))


def after(row: Row) -> str:
    """Return the `before` of the page that follows a row."""
    return f"{row.time!r}_{row.event_id}"
