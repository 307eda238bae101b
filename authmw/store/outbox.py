"""Queries on the outbox: e-mail that is waiting to be sent, or has failed."""

from typing import Any, NamedTuple

import sqlalchemy as sa

from authmw.store import statements
from authmw.store.engine.database import Connection
from authmw.store.schema import outbox


class Row(NamedTuple):
    mail_id: int
    site: str
    kind: str
    topic: str
    user_id: int | None
    is_request: bool
    data: str
    attempts: int
    error: str
    created_at: float
    due_at: float | None
    useful_until: float
    expires_at: float

    def is_waiting(self, now: float) -> bool:
        return self.due_at is not None and now < self.useful_until


_ROWS = sa.select(*(outbox.c[name] for name in Row._fields))
_IS_MESSAGE = ~outbox.c.is_request


def insert(connection: Connection, row: Row) -> Row:
    values = row._asdict()
    del values["mail_id"]
    return row._replace(mail_id=statements.insert(connection, outbox, **values))


def next_waiting(connection: Connection, site: str, now: float, latest: float) -> Row | None:
    """Return the row that is due first. One that is due after `latest` counts as due now."""
    waiting = _ROWS.where(outbox.c.site == site, _is_waiting(now)).limit(1)
    for query in (waiting.where(outbox.c.due_at > latest), waiting):
        if row := connection.execute(query.order_by(outbox.c.due_at, outbox.c.mail_id)).first():
            return Row._make(row)
    return None


def update(connection: Connection, row: Row, /, **values: Any) -> None:
    """Change a row, unless another worker has begun an attempt since it was read."""
    connection.execute(outbox.update().where(*_as_read(row)).values(values))


def claim(connection: Connection, row: Row, until: float) -> Row | None:
    """Begin an attempt. Of several workers that have read the same row, only one gets it back."""
    claimed = row._replace(attempts=row.attempts + 1, due_at=until)
    change = outbox.update().where(*_as_read(row), outbox.c.due_at == row.due_at)
    change = change.values(attempts=claimed.attempts, due_at=until, error="")
    return claimed if connection.execute(change).rowcount else None


def make_due(connection: Connection, mail_id: int, now: float) -> bool:
    """Have a message tried at once, unless it is being sent or is of no more use."""
    may_retry = (outbox.c.mail_id == mail_id, outbox.c.error != "", outbox.c.useful_until > now)
    return connection.execute(outbox.update().where(*may_retry).values(due_at=now)).rowcount > 0


def make_room(connection: Connection, row: Row, limit: int) -> int:
    """Delete the oldest of a new row's kind, failed ones first, to keep within a limit."""
    alike = (outbox.c.kind == row.kind, outbox.c.is_request == row.is_request)
    excess = (connection.scalar(sa.select(sa.func.count()).where(*alike)) or 0) + 1 - limit
    if excess <= 0:
        return 0
    order = (sa.case((_is_waiting(row.created_at), 1), else_=0), outbox.c.mail_id)
    oldest = sa.select(outbox.c.mail_id).where(*alike).order_by(*order).limit(excess)
    return sum(delete(connection, mail_id) for mail_id in connection.scalars(oldest).all())


def delete(connection: Connection, mail_id: int) -> bool:
    return connection.execute(outbox.delete().where(outbox.c.mail_id == mail_id)).rowcount > 0


def delete_older(connection: Connection, row: Row) -> None:
    """Delete the earlier messages on a row's topic."""
    same = (outbox.c.topic == row.topic, outbox.c.mail_id < row.mail_id, _IS_MESSAGE)
    # Looked up first, so that MySQL locks no range of the index when there is none.
    for mail_id in connection.scalars(sa.select(outbox.c.mail_id).where(*same)).all():
        delete(connection, mail_id)


def count_waiting(connection: Connection, now: float) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(_is_waiting(now))) or 0


def count_failed(connection: Connection, now: float) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(_shown(now), ~_is_waiting(now))) or 0


def preceding(
    connection: Connection, mail_id: int | None, user_id: int | None, limit: int, now: float
) -> list[Row]:
    """Return one user's or all messages that are older than this one, newest first."""
    query = _ROWS.where(_shown(now)).order_by(outbox.c.mail_id.desc()).limit(limit)
    if user_id is not None:
        query = query.where(outbox.c.user_id == user_id)
    if mail_id is not None:
        query = query.where(outbox.c.mail_id < mail_id)
    return [Row._make(row) for row in connection.execute(query)]


def _as_read(row: Row) -> tuple[sa.ColumnElement[bool], ...]:
    return outbox.c.mail_id == row.mail_id, outbox.c.attempts == row.attempts


def _is_waiting(now: float) -> sa.ColumnElement[bool]:
    return outbox.c.due_at.is_not(None) & (outbox.c.useful_until > now)


def _shown(now: float) -> sa.ColumnElement[bool]:
    return _IS_MESSAGE & (outbox.c.expires_at > now)
