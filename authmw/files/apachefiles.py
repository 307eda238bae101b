"""Parsers for Apache's htpasswd and group files.

Both take the text of `textfile.decode(data, strict=False)`, so that a line that is not UTF-8
affects no other. A `problem` completes "line 7 ...", and never quotes what may be a password.
"""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from authmw.base.invisible import name_as_it_looks
from authmw.base.model import MAX_NAME_LENGTH
from authmw.files.textfile import UNDECODED

MAX_BYTES = 32 * 1024 * 1024  # room for 100,000 users, at over 300 bytes a line

_SPACE = " \t\f\v"
_NOT_UTF8 = "is not UTF-8; save the file as UTF-8"
_NO_COLON = "has no colon after the name"
# A comma or a no-break space may be part of a name, so splitting there could grant too much.
_FALSE_SEPARATOR = re.compile(r",|[^\S ]")

_CHAR = "[./0-9A-Za-z]"
_ROUNDS = r"(?:rounds=(?:[1-9][0-9]{3,5}|1000000)\$)?"  # more would never match
# Each has a fixed length, so a truncated hash is never mistaken for a valid one.
_MARKED_HASH = re.compile(
    rf"\$2[aby]\$(?:0[4-9]|1[0-7])\${_CHAR}{{21}}[.Oeu]{_CHAR}{{31}}"
    rf"|\$(?:apr1|1)\${_CHAR}{{0,8}}\${_CHAR}{{22}}"
    rf"|\$5\${_ROUNDS}{_CHAR}{{0,16}}\${_CHAR}{{43}}"
    rf"|\$6\${_ROUNDS}{_CHAR}{{0,16}}\${_CHAR}{{86}}"
    r"|\{SHA\}[+/0-9A-Za-z]{27}="
)
DES_HASH = re.compile(rf"{_CHAR}{{12}}[.26AEIMQUYcgkosw]")  # its last two bits are padding
_HASH_END = re.compile(r":|[ \t]#")  # Apache ignores any further fields
_LOCKS = ("!", "*")

_MEMBER = re.compile(
    r"""
    (?P<comment> \#.* )
    | (?P<quote> ["'] ) (?P<quoted> (?: \\. | (?!(?P=quote)) [^\\] )*+ ) (?P=quote)
    | (?P<bare> [^ \t\f\v]+ )
    """,
    re.VERBOSE,
)


@dataclass(frozen=True, slots=True)
class UserLine:
    number: int
    name: str = field(default="", repr=False)  # exactly as written; empty if the line has none
    hash: str = field(default="", repr=False)  # as `passwords` takes it; empty if there's a problem
    problem: str = ""
    unfinished: bool = False  # the file ends in the middle of this line's hash
    locked_hash: str | None = field(default=None, repr=False)  # if locked, the hash after ! or *


@dataclass(frozen=True, slots=True)
class GroupLine:
    number: int
    name: str = ""
    members: tuple[str, ...] = ()  # those that could be read, even if there is a problem
    problem: str = ""
    open_ended: bool = False  # the file ends with the last member, so that name may be truncated


def parse_passwords(text: str) -> list[UserLine]:
    """Parse each line that is neither blank nor a comment. Only a name's first line counts."""
    found: list[UserLine] = []
    first_lines: dict[str, int] = {}
    for user in user_lines(io.StringIO(text)):
        first = first_lines.setdefault(user.name, user.number)
        if user.hash and first != user.number:
            problem = f"repeats the name of line {first}"
            found.append(UserLine(user.number, user.name, problem=problem))
        else:
            found.append(user)
    return found


def user_lines(lines: Iterable[str]) -> Iterator[UserLine]:
    """Parse each line independently. The lines must keep their line feeds, as from a file."""
    for number, line in enumerate(lines, 1):
        if _is_entry(line):
            yield _user(number, line.strip(_SPACE + "\n"), is_last=not line.endswith("\n"))


def parse_groups(text: str) -> list[GroupLine]:
    """Parse each line that is neither blank nor a comment. A group may have several lines."""
    lines = _continued_lines(text)
    return [_group(number, line, is_last) for number, line, is_last in lines if _is_entry(line)]


def meant_names(member: str) -> list[str]:
    """Return the usernames that may have been intended by a group member that matches no user."""
    return [name_as_it_looks(part) for part in _FALSE_SEPARATOR.split(member)]


def _is_entry(line: str) -> bool:
    return line.lstrip()[:1] not in ("", "#")


def _user(number: int, line: str, is_last: bool) -> UserLine:
    name, colon, rest = line.partition(":")
    written = _HASH_END.split(rest, maxsplit=1)[0].strip()
    hashed = _hash(written)
    if is_last and not hashed and not written.startswith(_LOCKS):
        problem = "has no whole hash and no line break, as if the file were cut short"
        return UserLine(number, problem=problem, unfinished=True)
    if not colon:
        return UserLine(number, problem=_NO_COLON)
    if problem := _name_problem(name):
        return UserLine(number, problem=problem)
    if written.startswith(_LOCKS):
        return UserLine(number, name, problem="is locked", locked_hash=_hash(written.lstrip("!*")))
    return UserLine(number, name, hashed, "" if hashed else _hash_problem(written))


def _hash(written: str) -> str:
    if _MARKED_HASH.fullmatch(written):
        return written
    return "{CRYPT}" + written if DES_HASH.fullmatch(written) else ""


def _hash_problem(written: str) -> str:
    if written.startswith(("$", "{")):
        return "has a damaged hash, or a kind that htpasswd does not write"
    return "has plain text in place of a hash" if written else "has no hash"


def _name_problem(name: str) -> str:
    if UNDECODED in name:
        return _NOT_UTF8
    if len(name) > MAX_NAME_LENGTH:
        return f"has a name of more than {MAX_NAME_LENGTH} characters"
    return "" if name else "has no name"


def _continued_lines(text: str) -> Iterator[tuple[int, str, bool]]:
    """Join each line that ends in a backslash to the next, under the first one's number."""
    lines = text.split("\n")
    parts: list[str] = []
    for number, line in enumerate(lines, 1):
        is_last = number == len(lines)
        if line.endswith("\\") and not is_last:
            parts.append(line[:-1])
        else:
            # An escaped line break does not prove that the name before it is complete.
            yield number - len(parts), "".join([*parts, line]), is_last
            parts = []


def _group(number: int, line: str, is_last: bool) -> GroupLine:
    name, colon, rest = line.partition(":")
    name = " ".join(name.split())
    if problem := _name_problem(name) if colon else _NO_COLON:
        return GroupLine(number, problem=problem)
    members, open_ended = [], False
    for word in _MEMBER.finditer(rest):
        if word["comment"]:
            break
        if word["bare"] and word["bare"][0] in "\"'":
            problem = "has a quote that is never closed"
            break
        member = _unescaped(word)
        if UNDECODED in member:
            problem = _NOT_UTF8
        elif member:
            members.append(member)
            open_ended = is_last and bool(word["bare"]) and word.end() == len(rest)
    return GroupLine(number, name, tuple(members), problem, open_ended)


def _unescaped(word: re.Match[str]) -> str:
    text = word["bare"] or word["quoted"]
    return re.sub(rf"\\([\\{word['quote'] or ''}])", r"\1", text) if "\\" in text else text
