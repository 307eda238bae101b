"""Making and checking password hashes, a few at a time."""

import os
import re
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from passlib.registry import get_crypt_handler

from authmw.errors import Unavailable

# OWASP's minimum for argon2id.
MEMORY_KIB = 19 * 1024
PASSES = 2

MAX_AT_ONCE = min(os.cpu_count() or 1, 4)
MAX_WAIT_SECONDS = 5.0
MAX_HASH_LENGTH = 1024

_BCRYPT = re.compile(r"\$2[aby]\$[0-9]{2}\$[./A-Za-z0-9]{53}")
_BCRYPT_BYTES = 72

# DES crypt has no prefix of its own, so it counts only behind the one that LDAP gives it.
_DES = re.compile(r"\{CRYPT\}([./A-Za-z0-9]{13})")

# Each of these marks its hashes with a prefix, so plain text is never mistaken for one.
_PASSLIB_SCHEMES = (
    "argon2",
    "pbkdf2_sha256",
    "pbkdf2_sha512",
    "scrypt",
    "sha512_crypt",
    "sha256_crypt",
    "md5_crypt",
    "apr_md5_crypt",
    "phpass",
    "ldap_sha1",
    "ldap_salted_sha1",
)


class Hasher:
    """Bounds the hashes that run at once, and so the memory that a burst of logins can take."""

    def __init__(self) -> None:
        self._slots = threading.BoundedSemaphore(MAX_AT_ONCE)

    def hash(self, password: str) -> str:
        with self._slot():
            return str(_current().hash(_composed(password)))

    def verify(self, password: str, stored: str | None) -> bool:
        """Check a password. A missing or unknown hash costs the same time and never matches."""
        known = stored if stored and is_hash(stored) else None
        with self._slot():
            # Our hashes are of the composed form; another system's are of whatever was typed.
            for form in dict.fromkeys((_composed(password), password)):
                if known is None:
                    _current().hash(form)
                elif _matches(form.encode(), known):
                    return True
        return False

    @contextmanager
    def _slot(self) -> Iterator[None]:
        if not self._slots.acquire(timeout=MAX_WAIT_SECONDS):
            raise Unavailable("Too many passwords are being checked at once.")
        try:
            yield
        finally:
            self._slots.release()


def is_hash(text: str) -> bool:
    """Tell whether this is a well-formed hash of a kind that can be checked."""
    if len(text) > MAX_HASH_LENGTH:
        return False
    return bool(_BCRYPT.fullmatch(text) or _DES.fullmatch(text) or _handler_of(text))


def is_outdated(stored: str) -> bool:
    if not stored.startswith("$argon2id$v=19$"):
        return True
    parsed = _handler("argon2").from_string(stored)
    return bool(parsed.memory_cost < MEMORY_KIB or parsed.rounds < PASSES)


def _composed(password: str) -> str:
    return unicodedata.normalize("NFC", password)


@cache
def _handler(scheme: str) -> Any:
    handler = get_crypt_handler(scheme)
    # passlib would load it at the first use, and fail a second thread that came meanwhile.
    if hasattr(handler, "get_backend"):
        handler.get_backend()
    return handler


@cache
def _current() -> Any:
    return _handler("argon2").using(type="ID", memory_cost=MEMORY_KIB, rounds=PASSES, parallelism=1)


def _handler_of(stored: str) -> Any:
    for handler in map(_handler, _PASSLIB_SCHEMES):
        if handler.identify(stored):
            try:
                return handler if handler.from_string(stored).checksum else None
            except (ValueError, TypeError):
                return None
    return None


def _matches(password: bytes, stored: str) -> bool:
    try:
        if _BCRYPT.fullmatch(stored):
            # passlib 1.7.4 cannot drive bcrypt 5, and both refuse what old bcrypt cut short.
            import bcrypt

            return bcrypt.checkpw(password[:_BCRYPT_BYTES], stored.encode())
        if des := _DES.fullmatch(stored):
            return bool(_handler("des_crypt").verify(password, des[1]))
        return bool(_handler_of(stored).verify(password, stored))
    except ValueError:
        # A password that the scheme cannot take, such as one with NUL, was not hashed by it.
        return False
