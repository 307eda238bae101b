"""Hashing passwords with argon2id, verifying stored hashes, and upgrading outdated ones."""

import os
import unicodedata
from functools import cache
from typing import Any

from authmw.base.model import MAX_PASSWORD_BYTES
from authmw.passwords import kinds, libraries, phpbb
from authmw.passwords.pool import HashingPool

# OWASP's minimum for argon2id.
MEMORY_KIB = 19 * 1024
PASSES = 2

MAX_AT_ONCE = min(os.cpu_count() or 1, 4)
MAX_HASH_LENGTH = 1024


class Hasher:
    def __init__(self) -> None:
        self._pool = HashingPool(MAX_AT_ONCE)

    def hash(self, password: str) -> str:
        return self._pool.run(lambda: str(_current().hash(_composed(password))))

    def verify(self, password: str, stored: str | None) -> bool:
        """Check a password. A missing or unknown hash costs the same time and never matches."""
        known = stored if stored and is_hash(stored) else None
        return self._pool.run(lambda: _matches(password, known))

    def rehash(self, password: str, stored: str) -> str:
        """Return an up-to-date hash to replace `stored`. The password must be verified already."""
        if not phpbb.is_marked(stored):
            return self.hash(password)
        return self._pool.run(lambda: _rehash_phpbb(password, stored))


def is_hash(text: str) -> bool:
    """Tell whether this is a well-formed hash of a kind that can be checked, within the limits."""
    return len(text) <= MAX_HASH_LENGTH and (phpbb.is_known(text) or kinds.is_known(text))


def is_outdated(stored: str) -> bool:
    hashed = phpbb.unmarked(stored)
    if not hashed.startswith("$argon2id$v=19$"):
        return True
    parsed = libraries.handler("argon2").from_string(hashed)
    return bool(parsed.memory_cost < MEMORY_KIB or parsed.rounds < PASSES)


def _matches(password: str, known: str | None) -> bool:
    if known and phpbb.is_marked(known):
        return phpbb.prove(password, known) is not None
    # authmw hashes the NFC form. Another system may have hashed the password as it was typed.
    for form in dict.fromkeys((_composed(password), password)):
        if known is None:
            _current().hash(form)
        elif kinds.matches(form.encode(), known):
            return True
    return False


def _rehash_phpbb(password: str, stored: str) -> str:
    proof = phpbb.prove(password, stored)
    return proof.mark + str(_current().hash(proof.secret)) if proof else stored


def _composed(password: str) -> str:
    composed = unicodedata.normalize("NFC", password)
    # NFC lengthens a few letters, and passlib would hash a password that is too long to verify.
    return composed if len(composed.encode()) <= MAX_PASSWORD_BYTES else password


@cache
def _current() -> Any:
    argon2 = libraries.handler("argon2")
    return argon2.using(type="ID", memory_cost=MEMORY_KIB, rounds=PASSES, parallelism=1)
