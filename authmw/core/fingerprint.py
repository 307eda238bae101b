"""Detecting a changed site secret, by a fingerprint of it that is stored in the database."""

from collections.abc import Sequence

from authmw.base.logs import logging_outage
from authmw.base.signing import Signer
from authmw.store import fingerprint
from authmw.store.engine.database import Database

CHANGED = (
    "secret: it is not the secret that this database was used with. Cookies, authenticator apps "
    "and saved method secrets from before the change do not work."
)
REMEDY = (
    "Put the earlier secret back on the first line of `secret` or its file, and keep this one on "
    "the second. If it is lost, or you replaced it on purpose, run: {command}"
)


def of(secret: str) -> str:
    """Return a secret's fingerprint. Stored TOTP secrets start with it, so it must never change."""
    return Signer([secret], "seed-mark").signature("")[: fingerprint.LENGTH]


def is_unknown(database: Database, site_secrets: Sequence[str]) -> bool:
    """Tell whether the database was used with a secret that is none of these."""
    with database.reading() as connection:
        # An older database has no fingerprint of its own, but may have one in a TOTP secret.
        last = fingerprint.read(connection) or fingerprint.of_newest_totp_secret(connection)
    return last is not None and last not in map(of, site_secrets)


def accept(database: Database, site_secrets: Sequence[str]) -> bool:
    """Record the first secret as the site's. Return whether that is a change."""
    current = of(site_secrets[0])
    with database.reading() as connection:
        if fingerprint.read(connection) == current:
            return False
    database.write(fingerprint.write, current)
    return True


def verify(database: Database, site_secrets: Sequence[str]) -> bool:
    """At start-up: record a first or rotated secret, or return False for an unknown one."""
    if is_unknown(database, site_secrets):
        return False
    with logging_outage("Storing the secret's fingerprint was postponed to the next start."):
        accept(database, site_secrets)
    return True


def count_unreadable_totp_secrets(database: Database, site_secrets: Sequence[str]) -> int:
    return database.read(fingerprint.count_totp_secrets_without, list(map(of, site_secrets)))
