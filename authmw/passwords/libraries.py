"""The calls into passlib and bcrypt that several kinds of hash share."""

from functools import cache
from typing import Any

from passlib.registry import get_crypt_handler

BCRYPT_BYTES = 72


@cache
def handler(scheme: str) -> Any:
    found = get_crypt_handler(scheme)
    # passlib would load it at the first use, and fail a second thread that came meanwhile.
    if hasattr(found, "get_backend"):
        found.get_backend()
    return found


def bcrypt(secret: bytes, settings: str) -> str:
    """Hash with the cost and salt that `settings`, or a whole hash, begins with."""
    # passlib 1.7.4 cannot drive bcrypt 5, and both refuse what old bcrypt cut short.
    from bcrypt import hashpw

    return hashpw(secret[:BCRYPT_BYTES], settings.encode()).decode()
