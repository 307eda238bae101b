"""The hash formats of phpBB's `user_password`, and the forms of a password that each is tried with.

A check yields the bytes that match, and the rules that a rehash of those bytes needs so that the
user's real password still matches, whichever accepted variant was typed this time.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from functools import partial
from hmac import compare_digest

from authmw.passwords import kinds, libraries
from authmw.passwords.libraries import BCRYPT_BYTES
from authmw.passwords.phpbb_text import Forms, Rule

CONVERTED = "$CP$"

Matches = Iterator[tuple[bytes, set[Rule]]]

_PHPASS = ("$H$", "$P$")
_HEX_MD5 = re.compile("[0-9a-f]{32}")
_HEX_SHA1 = re.compile("[0-9a-f]{40}")
_WRAPPED = re.compile(r"\$([HP])\\(2[ay])\$(.{9})\$(..)\\(.{22})\$(.{31})")
_PHPASS_DIGEST_LENGTH = 22


def check_for(hashed: str) -> Callable[[Forms], Matches] | None:
    """Return a hash's check, or None if phpBB could not verify it or it exceeds the limits."""
    if hashed.startswith(("$argon2id$", "$argon2i$", *_PHPASS)):
        return partial(_standard, hashed) if kinds.is_known(hashed) else None
    if hashed.startswith(("$2y$", "$2a$")):
        return partial(_bcrypt, hashed) if kinds.is_known(hashed) else None
    if hashed.startswith(CONVERTED):
        return _check_for_converted(hashed.removeprefix(CONVERTED))
    if parts := _WRAPPED.fullmatch(hashed):
        # The inner digest is not stored, so a dummy one completes the settings to a parsable hash.
        inner = f"${parts[1]}${parts[3]}" + "." * _PHPASS_DIGEST_LENGTH
        outer = f"${parts[2]}${parts[4]}${parts[5]}{parts[6]}"
        known = kinds.is_known(inner) and kinds.is_known(outer)
        return partial(_wrapped, inner, outer) if known else None
    return partial(_digest, "md5", hashed) if _HEX_MD5.fullmatch(hashed) else None


def _check_for_converted(rest: str) -> Callable[[Forms], Matches] | None:
    if rest.startswith(_PHPASS):
        return partial(_converted_phpass, rest) if kinds.is_known(rest) else None
    if rest.startswith("$2"):
        return partial(_double_bcrypt, rest) if kinds.is_known(rest) else None
    if _HEX_MD5.fullmatch(rest):
        return partial(_converted_md5, rest)
    return partial(_digest, "sha1", rest) if _HEX_SHA1.fullmatch(rest) else None


def _standard(hashed: str, forms: Forms) -> Matches:
    """Check a hash of the password itself, which is also what a rehash produces."""
    secrets = forms.both if Rule.PHPBB2 in forms.rules else forms.filtered
    if Rule.MD5 in forms.rules:
        secrets = secrets + [_hex("md5", secret) for secret in secrets]
    if Rule.CUT in forms.rules:
        secrets = [secret[:BCRYPT_BYTES] for secret in secrets]
    return ((secret, set()) for secret in secrets if kinds.matches(secret, hashed))


def _bcrypt(hashed: str, forms: Forms) -> Matches:
    for secret in forms.filtered:
        refused = hashed.startswith("$2a$") and not secret[-1:].isascii()
        if not refused and kinds.matches(secret, hashed):
            yield _truncated_for_bcrypt(secret)


def _double_bcrypt(hashed: str, forms: Forms) -> Matches:
    """Check a hash from WoltLab's WCF 2."""
    for secret in forms.filtered:
        if kinds.matches(libraries.bcrypt(secret, hashed).encode(), hashed):
            yield _truncated_for_bcrypt(secret)


def _digest(name: str, hashed: str, forms: Forms) -> Matches:
    for secret in forms.filtered:
        if compare_digest(_hex(name, secret), hashed.encode()):
            yield secret, set()


def _converted_md5(hashed: str, forms: Forms) -> Matches:
    for secret in forms.both:
        if compare_digest(_hex("md5", secret), hashed.encode()):
            yield secret, {Rule.PHPBB2}


def _converted_phpass(hashed: str, forms: Forms) -> Matches:
    for secret in forms.phpbb2:
        if kinds.matches(_hex("md5", secret), hashed):
            yield secret, {Rule.PHPBB2}
    for secret in forms.filtered:
        if kinds.matches(secret, hashed):
            yield secret, {Rule.PHPBB2, Rule.MD5} if _may_be_md5(secret) else set()


def _wrapped(inner: str, outer: str, forms: Forms) -> Matches:
    """Check phpass inside bcrypt. The phpass hash may be of the password's hex MD5."""
    phpass = libraries.handler("phpass")
    parsed = phpass.from_string(inner)
    same_settings = phpass.using(salt=parsed.salt, rounds=parsed.rounds)

    def is_match(secret: bytes) -> bool:
        return kinds.matches(same_settings.hash(secret)[-_PHPASS_DIGEST_LENGTH:].encode(), outer)

    for secret in forms.filtered:
        if is_match(secret):
            yield secret, {Rule.MD5} if _may_be_md5(secret) else set()
        elif is_match(_hex("md5", secret)):
            yield secret, set()


def _truncated_for_bcrypt(secret: bytes) -> tuple[bytes, set[Rule]]:
    # bcrypt ignores all after 72 bytes, so the rest of the real password is unknown.
    return secret[:BCRYPT_BYTES], {Rule.CUT} if len(secret) >= BCRYPT_BYTES else set()


def _may_be_md5(secret: bytes) -> bool:
    return _HEX_MD5.fullmatch(secret.decode()) is not None


def _hex(name: str, secret: bytes) -> bytes:
    return hashlib.new(name, secret).hexdigest().encode()
