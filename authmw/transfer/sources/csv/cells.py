"""Parsing single CSV cells: passwords, password hashes and e-mail addresses."""

import re
from typing import NamedTuple

from authmw.files.apachefiles import DES_HASH
from authmw.files.spreadsheet import from_text
from authmw.passwords.hashing import is_hash

NULLS = ("NULL", "\\N")

_LOCKS = "!*"
_IF_PLAIN = "If the column holds passwords as people type them, its field is plain_password."

_NO_PASSWORD = re.compile(
    r"(?i:null|\(null\)|<null>|none|nil|nan|n/a|undefined)|\\N|![A-Za-z0-9]{40}|[!*-]+"
)
_PLACEHOLDER = re.compile(
    r"x+|[#?\u2022\u25cf]+|\*(LK|NP)\*|\W*(redacted|hidden|filtered|masked|disabled|locked)\W*",
    re.IGNORECASE,
)
_MANGLED = re.compile(
    r"#(NAME\?|VALUE!|REF!|N/A|DIV/0!|NUM!|ERROR!)|[0-9]([.,][0-9]+)?E\+[0-9]{2,}"
)
_TYPE_NAME = re.compile(r"System\.\w+\[\]|(System\.Collections|Microsoft\.ActiveDirectory)\.\S+")
_PRIMARY_ADDRESS = re.compile(r"SMTP:(\S+?@[^\s+;,|'\"\]]+)")  # an alias has "smtp:"
_HASH_SHAPE = re.compile(
    r"""
    [0-9a-f]{16}                          # a digest in hex, with or without a salt
    | ^ \W* (b')? \$ [\w,=-]+ \$ .{16}    # crypt's form
    | ^ \$ [0-9] [a-z]? \$                # the same, cut short
    | ^ \{ [\w.-]+ \} .{8}                # LDAP's and Spring's
    | ^ \W* (pbkdf2|argon2|[bs]?crypt|md5|sha-?[0-9]|unsalted) [\w-]* [$:]
    | ^ ([a-z0-9+/]{4}){5,} [a-z0-9+/]{2,3} ==? $
    """,
    re.VERBOSE | re.IGNORECASE,
)
_LONG_RUN = re.compile(r"[A-Za-z0-9+/._-]{22,}")
_WORD = re.compile(r"[A-Z]?[a-z]{3,}|^[A-Z]+$|[0-9]+$|[._-]")
_WORDS_ALONE = re.compile(r"(?:[A-Z]?[a-z]{3,}+)+[0-9]*")


class Unreadable(ValueError):
    """A row is refused. No cell is quoted, since a shifted row may have its password anywhere."""


class Credential(NamedTuple):
    password: str = ""
    password_hash: str = ""
    locked: bool = False


def is_mangled(cell: str) -> bool:
    """Tell whether a spreadsheet has put an error or a rounded number in place of the text."""
    return bool(_MANGLED.fullmatch(cell))


def is_type_name(cell: str) -> bool:
    """Tell whether PowerShell's Export-Csv has written a list's type in place of its items."""
    return bool(_TYPE_NAME.fullmatch(cell))


def primary_email(proxy_addresses: str) -> str:
    return match[1] if (match := _PRIMARY_ADDRESS.search(proxy_addresses)) else ""


def from_hash_column(cell: str) -> Credential:
    """Read a hash. One of an unknown kind is passed on, and the import refuses it later."""
    text = from_text(cell.strip())
    if not text or _NO_PASSWORD.fullmatch(text):
        return Credential()
    if text[0] in _LOCKS and is_hash(text.lstrip(_LOCKS)):
        return Credential(password_hash=text.lstrip(_LOCKS), locked=True)
    return Credential(password_hash="{CRYPT}" + text if _looks_des(text) else text)


def from_plain_column(cell: str) -> Credential:
    if not cell.strip() or _NO_PASSWORD.fullmatch(cell.strip()):
        return Credential()
    if "\n" in cell:
        raise Unreadable("The password runs over several lines. Is a quote missing?")
    if is_mangled(cell):
        raise Unreadable("A spreadsheet has turned the password into an error or a number.")
    if is_hash(cell.strip().lstrip(_LOCKS)):
        raise Unreadable("The plain password is a hash. Its field is password_hash.")
    return Credential(password=cell)


def from_password_column(cell: str) -> Credential:
    """A `password` column often holds hashes. Read as a password, a leaked hash would sign in."""
    text = cell.strip()
    if is_hash(text.lstrip(_LOCKS)):
        return from_hash_column(text)
    if _PLACEHOLDER.fullmatch(text) or is_type_name(text):
        raise Unreadable(
            f"The password looks like a placeholder, which anyone could type. {_IF_PLAIN}"
        )
    if not _NO_PASSWORD.fullmatch(text) and _looks_hashed(text.lstrip(_LOCKS)):
        raise Unreadable(
            f"The password looks like a hash, but its kind cannot be identified. {_IF_PLAIN}"
        )
    return from_plain_column(cell)


def _looks_hashed(text: str) -> bool:
    runs = _LONG_RUN.findall(text)
    return bool(_HASH_SHAPE.search(text) or _looks_des(text) or any(map(_is_random, runs)))


def _looks_des(text: str) -> bool:
    return bool(DES_HASH.fullmatch(text)) and not _WORDS_ALONE.fullmatch(text)


def _is_random(run: str) -> bool:
    """Tell a base64 digest from a passphrase, of which little is left without its words."""
    return len(_WORD.sub("", run)) > len(run) // 5
