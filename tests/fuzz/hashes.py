"""Fuzz targets for stored password hashes and their verification."""

import html
import re
from functools import cache
from unittest.mock import patch

from authmw.passwords import hashing, kinds, libraries, phpbb
from authmw.passwords.hashing import Hasher, is_hash, is_outdated
from authmw.passwords.policy import is_usable
from tests.fuzz.target import Target, quickly, stretched
from tests.passwords import boards

_HASHER = Hasher()


def _digits(text):
    """Read crypt's base 64, which starts with the lowest digit."""
    return sum(boards.ALPHABET.index(char) * 64**place for place, char in enumerate(text))


def _scrypt(n, r, p):
    return [(n * r // 8, 2**18, 64), (r, 64, 8), (p, 64, 2), (n * r * p // 8, 2**21, 128)]


def _argon2(m, t, p):
    return [(m, 2**18, 64), (t, 64, 2), (p, 64, 2), (m * t, 2**21, 128)]


# For each cost in a hash: what it is, what the manual allows, and what is quick to check.
_COSTS = {
    r"(?:argon2)?\$argon2.*?m=(\d+),t=(\d+),p=(\d+)": lambda *all_: _argon2(*map(int, all_)),
    r"(?:bcrypt\w*\$)?\$2.\$(\d+)": lambda cost: [(int(cost), 17, 4)],
    r"\$[HP]\\2.\$(.).*?\$(\d+)": lambda one, two: [(_digits(one), 20, 7), (int(two), 17, 4)],
    r"\$[HP]\$(.)": lambda cost: [(_digits(cost), 20, 7)],
    r"\$?pbkdf2.\w+.(\d+)": lambda rounds: [(int(rounds), 5_000_000, 1000)],
    r"\$[56]\$(?:rounds=(\d+))?": lambda rounds: [(int(rounds or 5000), 1_000_000, 1100)],
    r"scrypt:(\d+):(\d+):(\d+)": lambda *all_: _scrypt(*map(int, all_)),
    r"scrypt\$(\d+)\$.*?\$(\d+)\$(\d+)": lambda *all_: _scrypt(*map(int, all_)),
    r"\$scrypt\$ln=(\d+),r=(\d+),p=(\d+)": lambda n, r, p: _scrypt(2 ** int(n), int(r), int(p)),
    r"\$7\$(.)(.{5})(.{5})": lambda n, r, p: _scrypt(2 ** _digits(n), _digits(r), _digits(p)),
    r"\$(?:apr)?1\$|\{S?SHA\}|(?:md5|sha\d+)\$|[\w./]+$": list,
}


def _costs(stored):
    bare = re.sub(r"^\{(PHPBB.*?|CRYPT)\}(\$CP\$)?", "", stored)
    for pattern, costs in _COSTS.items():
        if found := re.match(pattern, bare):
            return costs(*found.groups())
    raise AssertionError("a kind that is not documented")


def hashes(data):
    stored = stretched(data, 900).decode(errors="replace")
    if not quickly(is_hash, stored):
        assert phpbb.is_marked(stored) or len(stored) > 1024 or not kinds.matches(b"plum", stored)
        return
    assert re.fullmatch("[!-~]{1,1024}", stored)
    assert is_outdated(stored) in (True, False)
    costs = _costs(stored)
    assert all(0 < cost <= allowed for cost, allowed, _ in costs)
    if all(cost <= quick for cost, _, quick in costs):
        assert not _HASHER.verify(stored, stored)
        if parsed := kinds._parse(stored):
            # `verify` would take a library's complaint about the hash for a wrong password.
            kind, fields = parsed
            assert not kind.matches(b"pear", fields)


_ARGON2 = "$argon2id$v=19$m=16,t=1,p=1$" + "A" * 11 + "$" + "A" * 22
_BCRYPT, _PHPASS = "$2y$04$" + "." * 53, "$H$5" + "." * 30

HASHES = Target(
    hashes,
    [
        *(_ARGON2, f"argon2{_ARGON2}", _BCRYPT, f"bcrypt_sha256${_BCRYPT}", _PHPASS),
        "pbkdf2_sha1$10$salt$" + "A" * 27 + "=",
        "pbkdf2:md5:10$salt$" + "0" * 32,
        "$pbkdf2-sha256$10$c2FsdA$" + "A" * 43,
        "scrypt$16$salt$8$1$" + "A" * 86 + "==",
        "scrypt:16:8:1$salt$" + "0" * 128,
        "$scrypt$ln=4,r=8,p=1$c2FsdA$" + "A" * 43,
        "$7$26..../....salt$" + "." * 43,
        "md5$salt$" + "0" * 32,
        "$5$rounds=1000$salt$" + "." * 43,
        "{CRYPT}$6$rounds=1000$salt$" + "." * 86,
        *("$1$salt$" + "." * 22, "$apr1$salt$" + "." * 22, "{CRYPT}" + "." * 13),
        *("{SHA}" + "A" * 27 + "=", "{SSHA}" + "A" * 32),
        *(f"{{PHPBB+md5+cut}}{_ARGON2}", f"{{PHPBB+3.0}}{_BCRYPT}", "{PHPBB}" + "0" * 32),
        *(f"{{PHPBB}}$CP${rest}" for rest in (_BCRYPT, _PHPASS, "0" * 40)),
        "{PHPBB}$H\\2y$5saltsalt$04\\" + "." * 22 + "$" + "." * 31,
        "$2y$18$" + "." * 53,
    ],
    [*"$=,:.+/\\\n", "{PHPBB}", "{CRYPT}", "$CP$", "+phpbb2", "rounds=", "v=16$", "999", "AAAA"],
)


@cache
def _cheap():
    return libraries.handler("argon2").using(type="ID", memory_cost=8, rounds=1, parallelism=1)


def passwords(data):
    password = stretched(data, 4000).decode(errors="ignore")
    if not password or not is_usable(password):
        return
    with patch.object(hashing, "_current", _cheap):
        stored = quickly(_HASHER.hash, password)
        assert is_hash(stored)
        assert _HASHER.verify(password, stored)
        assert not _HASHER.verify(password[:-1], stored)
        assert not _HASHER.verify(password, None)
        raw, escaped = (boards.md5(text.encode()) for text in (password, html.escape(password)))
        for old in (f"md5$${raw}", phpbb.marked(raw, "3.0", True), phpbb.marked(escaped)):
            if _HASHER.verify(password, old):
                assert _HASHER.verify(password, _HASHER.rehash(password, old)), "locked out"
            else:
                assert phpbb.is_marked(old)


PASSWORDS = Target(
    passwords,
    ["plum", "a&b", " a&b <пароль> 'cafe\u0301' ", "\ufeff\r\n", "0" * 32, "<<ж>>"],
    [*"&<\"'\\ \r\n\ufeff\u0301\u0958\u0344€", "<<", ">>"],
)
