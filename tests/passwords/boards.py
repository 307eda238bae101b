"""Hashes as a phpBB board stores them, made without authmw or passlib from the exact bytes."""

import hashlib
import string

import argon2
import bcrypt

ALPHABET = "./" + string.digits + string.ascii_uppercase + string.ascii_lowercase


def md5(secret):
    return hashlib.md5(secret).hexdigest()


def sha1(secret):
    return hashlib.sha1(secret).hexdigest()


def phpass(secret, letter="H"):
    digest = b"saltSALT"
    for _ in range(1 + 2**7):
        digest = hashlib.md5(digest + secret).digest()
    number = int.from_bytes(digest, "little")
    return f"${letter}$5saltSALT" + "".join(ALPHABET[number >> 6 * i & 63] for i in range(22))


def blowfish(secret, variant="2y"):
    return bcrypt.hashpw(secret[:72], f"${variant}$04$abcdefghijklmnopqrstuu".encode()).decode()


def wcf2(secret):
    return "$CP$" + blowfish(blowfish(secret, "2a").encode(), "2a")


def wrapped(secret, letter="H", variant="2y"):
    inner = phpass(secret, letter)
    outer = blowfish(inner[12:].encode(), variant)
    return f"${letter}\\{variant}${inner[3:12]}$04\\{outer[7:29]}${outer[29:]}"


def argon(secret, kind=argon2.Type.ID):
    return argon2.low_level.hash_secret(secret, b"sixteen bytes ok", 1, 16, 2, 32, kind).decode()


def phpbb2(secret):
    """What the converter leaves of a phpBB2 password, before the `$CP$` that 3.1 adds."""
    return phpass(md5(secret).encode())
