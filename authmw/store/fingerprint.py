"""The stored fingerprint of the site's secret, which also prefixes each encrypted TOTP secret."""

from collections.abc import Collection

import sqlalchemy as sa

from authmw.store.engine.database import Connection
from authmw.store.schema import factors, secret
from authmw.store.statements import insert_or_lock

LENGTH = 8

_TOTP_PREFIX = sa.func.substr(factors.c.sealed, 1, LENGTH)


def read(connection: Connection) -> str | None:
    found: str | None = connection.scalar(sa.select(secret.c.fingerprint))
    return found


def write(connection: Connection, fingerprint: str) -> None:
    insert_or_lock(connection, secret, id=1, fingerprint=fingerprint)
    connection.execute(secret.update().values(fingerprint=fingerprint))


def of_newest_totp_secret(connection: Connection) -> str | None:
    query = sa.select(_TOTP_PREFIX).where(factors.c.sealed.is_not(None))
    found: str | None = connection.scalar(query.order_by(factors.c.factor_id.desc()).limit(1))
    return found


def count_totp_secrets_without(connection: Connection, fingerprints: Collection[str]) -> int:
    others = (factors.c.sealed.is_not(None), _TOTP_PREFIX.not_in(fingerprints))
    return connection.scalar(sa.select(sa.func.count()).where(*others)) or 0
