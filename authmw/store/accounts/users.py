"""Queries on the users table: finding, listing, locking and changing accounts."""

from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from typing import Any

import sqlalchemy as sa

from authmw.base import emails, search
from authmw.base.model import LOCAL_METHOD, MAX_NAME_LENGTH, USER_FOUNDER, USER_NORMAL
from authmw.base.records import Account, Membership
from authmw.base.signing import digest
from authmw.store import statements
from authmw.store.engine.database import Connection
from authmw.store.schema import memberships, users

# An account comes as one row for each of its groups. Joining names in SQL would be shorter, but
# MySQL silently cuts the result, and a cut name could be another group's.
ACCOUNT_COLUMNS = (
    *(users.c[name] for name in Account._fields[:-1]),
    *(memberships.c[name] for name in Membership._fields),
)
_WIDTH = len(Account._fields) - 1
_SEARCHED = ("username", "user_email", "display_name")

Condition = sa.ColumnElement[bool]

MAY_SIGN_IN = sa.and_(users.c.active, users.c.user_type.in_([USER_NORMAL, USER_FOUNDER]))
IS_FOUNDER = users.c.user_type == USER_FOUNDER
AWAITS_APPROVAL = sa.and_(users.c.awaits_approval, ~users.c.active)
HAS_EMAIL = users.c.user_email != ""


def account_from(rows: Sequence[Sequence[Any]]) -> Account:
    """Build an account from its rows, each of which starts with ACCOUNT_COLUMNS."""
    first, found = rows[0], []
    if first[_WIDTH] is not None:
        for row in rows:
            found.append(tuple.__new__(Membership, row[_WIDTH : _WIDTH + 2]))
    return tuple.__new__(Account, (*first[:_WIDTH], tuple(found)))  # `_make`, at half the cost


def by_id(connection: Connection, user_id: int) -> Account | None:
    return next(_select(connection, users.c.user_id == user_id), None)


def by_name(connection: Connection, name_key: str) -> Account | None:
    return next(_select(connection, users.c.name_key == name_key), None)


def by_identity(connection: Connection, method: str, external_id: str) -> Account | None:
    key = identity_key(method, external_id)
    return next(_select(connection, users.c.identity_key == key), None)


def by_email(connection: Connection, address: str, limit: int) -> list[Account]:
    """Return the accounts with this e-mail address, in any equivalent spelling."""
    same = sa.or_(
        users.c.email_key == email_key(address),
        # The key is out of date if the e-mail address was changed directly in SQL.
        sa.func.lower(users.c.user_email) == sa.func.lower(address),
    )
    # MariaDB's collation ignores accents, so compare again here.
    wanted = emails.key(address)
    found = (one for one in _select(connection, same) if emails.key(one.user_email) == wanted)
    return list(islice(found, limit))


def with_email_key(connection: Connection, key: str, limit: int) -> list[Account]:
    """Unlike `by_email`, this needs only the index, so a stranger cannot make it cost a scan."""
    query = sa.select(users.c.user_id).where(users.c.email_key == key).limit(limit)
    return by_ids(connection, connection.scalars(query).all())


def by_ids(connection: Connection, ids: Sequence[int]) -> list[Account]:
    """Return those of the accounts that exist, in the same order."""
    found = {one.user_id: one for one in _select(connection, users.c.user_id.in_(ids))}
    return [found[user_id] for user_id in ids if user_id in found]


def any_exist(connection: Connection, *conditions: Condition) -> bool:
    return connection.scalar(sa.select(users.c.user_id).where(*conditions).limit(1)) is not None


def count(connection: Connection, *conditions: Condition) -> int:
    return connection.scalar(sa.select(sa.func.count()).select_from(users).where(*conditions)) or 0


def following(
    connection: Connection, name_key: str, limit: int, *conditions: Condition
) -> list[Account]:
    """Return the accounts that come after a name, in the order of their names."""
    query = sa.select(users.c.user_id).where(*conditions, users.c.name_key > name_key)
    return by_ids(
        connection, connection.scalars(query.order_by(users.c.name_key).limit(limit)).all()
    )


def in_group(name: str) -> Condition:
    members = sa.select(memberships.c.user_id).where(memberships.c.group_name == name)
    return users.c.user_id.in_(members)


def administering(admin_group: str) -> Condition:
    return sa.or_(IS_FOUNDER, in_group(admin_group))


def other_than(user_id: int) -> Condition:
    return users.c.user_id != user_id


def lock(connection: Connection, user_id: int) -> Account | None:
    """Lock the row. This orders all changes to the account, its sessions and its tokens."""
    row = sa.select(users.c.user_id).where(users.c.user_id == user_id)
    connection.execute(row.with_for_update())
    return by_id(connection, user_id)


def invalidate_all_credentials(connection: Connection) -> None:
    """Lock every account, and increment its `credentials_version`."""
    # Two such updates could lock rows in different orders, so both lock the first row first.
    first = sa.select(users.c.user_id).order_by(users.c.user_id).limit(1)
    connection.execute(first.with_for_update())
    connection.execute(users.update().values(credentials_version=users.c.credentials_version + 1))


def insert(connection: Connection, *, method: str, external_id: str | None, **values: Any) -> int:
    values = {"self_registered": False, "display_name": "", **values}
    values |= derived_keys(*(values[name] for name in _SEARCHED))
    owner = owner_values(method, external_id)
    return statements.insert(connection, users, credentials_version=0, **owner, **values)


def owner_values(method: str, external_id: str | None) -> dict[str, Any]:
    key = None if external_id is None else identity_key(method, external_id)
    return {"method": method, "external_id": external_id, "identity_key": key}


def update(connection: Connection, /, user_id: int, **values: Any) -> None:
    the_user = users.c.user_id == user_id
    if not values.keys().isdisjoint(_SEARCHED):
        query = sa.select(*(users.c[name] for name in _SEARCHED)).where(the_user)
        if stored := connection.execute(query.with_for_update()).mappings().first():
            values |= derived_keys(*(values.get(name, stored[name]) for name in _SEARCHED))
    connection.execute(users.update().where(the_user).values(values))


def record_sign_in(connection: Connection, user_id: int, now: float) -> None:
    # No lookup keeps this column, so the version stays.
    values = {"last_sign_in_at": now, "row_version": users.c.row_version}
    connection.execute(users.update().where(users.c.user_id == user_id).values(values))


def mark_invited(connection: Connection, user_id: int) -> None:
    """Mark a local account as invited, unless it already has a password."""
    lacks_password = (users.c.method == LOCAL_METHOD, users.c.password_hash.is_(None))
    this = users.c.user_id == user_id
    connection.execute(users.update().where(this, *lacks_password).values(invited=True))


def take_source_id(connection: Connection, user_id: int, method: str, source_id: str) -> None:
    """Clear this source id on the method's other accounts, since the source has reused it."""
    same = (users.c.source_id == source_id, users.c.method == method, other_than(user_id))
    # Looked up first, so that MySQL locks no range of the index when there is none.
    for former in connection.scalars(sa.select(users.c.user_id).where(*same)).all():
        update(connection, former, source_id=None)


def delete(connection: Connection, user_id: int) -> None:
    connection.execute(users.delete().where(users.c.user_id == user_id))


def password_hash(connection: Connection, user_id: int) -> str | None:
    query = sa.select(users.c.password_hash).where(users.c.user_id == user_id)
    stored: str | None = connection.scalar(query)
    return stored


def replace_hash(connection: Connection, user_id: int, old: str, new: str) -> None:
    """Store a better hash of the same password, unless the password has changed meanwhile."""
    unchanged = (users.c.user_id == user_id, users.c.password_hash == old)
    connection.execute(users.update().where(*unchanged).values(password_hash=new))


def identity_key(method: str, external_id: str) -> str:
    return digest(f"{method}:{external_id}")


def email_key(address: str) -> str:
    return emails.key(address)[:MAX_NAME_LENGTH]  # it can be longer than the address


def derived_keys(username: str, email: str, display_name: str) -> dict[str, str]:
    """Return the columns by which an account is found, besides `name_key`."""
    key = email_key(email)
    return {"email_key": key, "search_key": search.key(username, key, display_name)}


def _select(connection: Connection, condition: Condition) -> Iterator[Account]:
    query = sa.select(*ACCOUNT_COLUMNS).select_from(users.outerjoin(memberships))
    rows = connection.execute(query.where(condition).order_by(users.c.user_id)).all()
    return (account_from(list(own)) for _, own in groupby(rows, key=lambda row: row[0]))
