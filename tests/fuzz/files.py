"""Fuzz targets for Apache's password and group files."""

import re

from authmw.files.apachefiles import parse_groups, parse_passwords
from authmw.files.textfile import UNDECODED, decode
from authmw.passwords.hashing import is_hash
from tests.fuzz.target import Target, quickly, stretched


def _text(data):
    return quickly(lambda: decode(stretched(data, 2000), strict=False), refusal=ValueError) or ""


def _cuts(text):
    """Return some of what a reader may see while the file is being written."""
    return [text[:length] for length in range(1, len(text), 1 + len(text) // 8)] + [text[:-1]]


def htpasswd(data):
    text = _text(data)
    lines, users = text.split("\n"), quickly(parse_passwords, text)
    for user in users:
        assert bool(user.hash) != bool(user.problem)
        assert re.fullmatch("[a-zA-Z0-9 ,;-]*", user.problem), "it quotes the file"
        assert not user.locked_hash or is_hash(user.locked_hash)
        if user.hash:
            assert is_hash(user.hash)
            assert UNDECODED not in user.name
            number, written = _as_apache_finds(user.name, lines)
            assert number == user.number
            assert written.lstrip().startswith(user.hash.removeprefix("{CRYPT}"))
    whole = {user.number: user for user in users if user.hash}
    for cut in _cuts(text):
        for user in parse_passwords(cut):
            assert not user.hash or whole.get(user.number, user) == user
    if "new:" not in text:
        last = parse_passwords(f"{text}\nnew:{_SHA}")[-1]
        assert (last.name, last.hash) == ("new", _SHA)


def _as_apache_finds(name, lines):
    for number, line in enumerate(lines, 1):
        first, colon, rest = line.strip(" \t\f\v").partition(":")
        if colon and first == name and not first.startswith("#"):
            return number, rest
    raise AssertionError("Apache would not find this user")


_SHA = "{SHA}" + "A" * 27 + "="
_APR1 = "$apr1$salt$" + "." * 22

HTPASSWD = Target(
    htpasswd,
    [
        f"mira:{_SHA}\r\n# sam:{_SHA}\n\n zoë:{_APR1}:more\n",
        f"mira:!{_APR1}\nmira:{_SHA} # old\n",
        "mira:$2y$05$" + "." * 53,
        "mira:$5$rounds=1000$salt$" + "." * 43 + "\n",
        "mira:abcdefghijkl.\nsam:plain_text\nbo\n",
        b"zo\xeb:" + _SHA.encode(),
        f"mira:{_SHA}".encode("utf-16"),
        "a:<< >><<#>>\n",
    ],
    [*":\n\r#!* \t\v\x1a\ufeff\xa0\u2028", "mira:", _SHA, _APR1, "$1$", "$6$", "rounds="],
)


def htgroup(data):
    text = _text(data)
    groups = quickly(parse_groups, text)
    granted = _granted(groups)
    assert granted <= set(_as_apache_grants(text))
    assert all(group and member and UNDECODED not in group + member for group, member in granted)
    for cut in _cuts(text):
        assert _granted(parse_groups(cut), only_certain=True) <= granted
    assert ("new", "mira") in _granted(parse_groups(f"{text} \nnew: mira\n"), only_certain=True)


def _granted(groups, only_certain=False):
    return {
        (line.name, member)
        for line in groups
        for member in line.members[: -1 if only_certain and line.open_ended else None]
    }


def _as_apache_grants(text):
    for line in text.replace("\\\n", "").split("\n"):
        name, _, rest = line.partition(":")
        if not name.lstrip().startswith("#"):
            yield from ((" ".join(name.split()), word) for word in _words(rest))


def _words(rest):
    """Split a character at a time, as Apache's configuration reader does."""
    while rest := rest.lstrip(" \t\f\v"):
        quote = rest[0] if rest[0] in "\"'" else ""
        word, at = "", len(quote)
        while at < len(rest) and rest[at] not in (quote or " \t\f\v"):
            at += rest[at : at + 2] in ("\\\\", f"\\{quote or chr(92)}")
            word, at = word + rest[at], at + 1
        yield word
        rest = rest[at + 1 :]


HTGROUP = Target(
    htgroup,
    [
        "staff: mira sam\n# admins: mira\nadmins: mirabel",
        "staff: \"Mira Ito\" 'o\\'neil' a\\\\b # sam\n",
        "staff: mira\\\nbel \\\n sam\n",
        'staff: "mira sam\nno colon\n',
        b"staff: zo\xeb mira\n",
        'a: "<<\\a>>',
    ],
    [*":\n\r#\"'\\ \t\xa0", "\\\n", "staff: ", "mira"],
)
