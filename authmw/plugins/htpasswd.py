"""The `htpasswd` method: users and groups in Apache's files, which may be edited at any moment.

`htpasswd` empties the file and then copies the new text in. So a complete line is trusted at once,
but a line counts as missing only when the file has stopped changing and does not look truncated.
"""

import hashlib
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

from webob import Request

from authmw.base.errors import Unavailable
from authmw.base.model import LoginResult, Profile, SessionRow
from authmw.config.declared import setting
from authmw.core.loading.plugin import Plugin
from authmw.files.apachefiles import MAX_BYTES, UserLine, meant_names, parse_groups, parse_passwords
from authmw.files.watchedfile import Version, WatchedFile

T = TypeVar("T")
Canonical = Callable[[str], str | None]
Problem = tuple[int, str]  # a line's number, and what is wrong with it

TRUNCATED_SECONDS = 30.0
MAX_REPORTED = 5

_BLOCK_BYTES = 1024  # programs copy, and disks fill up, in multiples of this


class _Users:
    """A password file. Of several names with one canonical form, the first counts."""

    def __init__(self, canonical: Canonical, text: str) -> None:
        lines = parse_passwords(text)
        self.unfinished = lines[-1].number if lines and lines[-1].unfinished else None
        self.names = {line.name for line in lines if line.name}
        self.problems: list[Problem] = []
        self._canonical = canonical
        self._by_key: dict[str, UserLine] = {}
        self._ambiguous: set[str] = set()
        for line in lines:
            clash = self._add(line) if line.name else ""
            if problem := line.problem or clash:
                self.problems.append((line.number, problem))
        self._by_id = {_external_id(line.name): line for line in self._by_key.values()}

    def named(self, typed: str) -> UserLine | None:
        key = self._canonical(typed) or ""
        line = self._by_key.get(key)
        # Otherwise `Mira`, if she had the same password as `mira`, would get that account.
        return None if line and key in self._ambiguous and line.name != typed else line

    def for_account(self, row: SessionRow) -> UserLine | None:
        if row.external_id is None:  # linked to this method, but not yet signed in through it
            return self.named(row.username)
        return self._by_id.get(row.external_id)

    def has_longer(self, name: str) -> bool:
        """Tell whether this name is the start of another."""
        after = bisect_right(self._sorted_names, name)
        return any(one.startswith(name) for one in self._sorted_names[after : after + 1])

    @cached_property
    def _sorted_names(self) -> list[str]:
        return sorted(self.names)

    def _add(self, line: UserLine) -> str:
        """Index the line, or say why not."""
        key = self._canonical(line.name)
        if key is None:
            return "has a name that cannot be a username"
        first = self._by_key.setdefault(key, line)
        if first.name == line.name:
            return ""
        self._ambiguous.add(key)
        return f"has a name that differs from line {first.number}'s only in case, form or spacing"


class _Groups:
    """A group file. As in Apache, a member is spelled exactly as in the password file."""

    def __init__(self, canonical: Canonical, text: str) -> None:
        self.lines = parse_groups(text)
        self._canonical = canonical
        self.of: dict[str, set[str]] = {}
        # If the file has no final line break: its last name, and that name's group.
        self.last_member = self.last_group = ""
        for line in self.lines:
            members = list(line.members)
            if line.open_ended:
                self.last_member, self.last_group = members.pop(), line.name
            for member in members:
                self.of.setdefault(member, set()).add(line.name)
        # The members as they are written, by each name that they may have been meant as.
        self._spellings: dict[str | None, set[str]] = {}
        for member in self.of:
            for name in meant_names(member):
                self._spellings.setdefault(canonical(name), set()).add(member)

    def misspells(self, name: str, users: _Users) -> bool:
        """Tell whether a member who is not a user looks like a misspelling of this name."""
        return not self._spellings.get(self._canonical(name), set()) <= users.names

    def problems(self, users: _Users) -> Iterator[Problem]:
        for line in self.lines:
            unknown = (member for member in line.members if member not in users.names)
            meant = (name for one in unknown for name in meant_names(one))
            if line.problem:
                yield line.number, line.problem
            elif line.open_ended and users.has_longer(self.last_member):
                yield line.number, "ends in the start of a longer name; add a line break"
            elif any(map(users.named, meant)):
                yield line.number, "has a user's name in another spelling, or no plain space by it"


class HtpasswdPlugin(Plugin):
    @dataclass(frozen=True)
    class Settings:
        file: Path = setting(help="The password file, as Apache's htpasswd writes it.")
        group_file: Path | None = setting(
            None, help="A file in Apache's AuthGroupFile format, whose groups become authmw's."
        )

    notices_removal = True

    def prepare(self) -> None:
        self._users = self._watch("file", partial(_Users, self.site.canonical_name))
        groups = partial(_Groups, self.site.canonical_name)
        self._groups = self._watch("group_file", groups) if self.settings.group_file else None

    def init(self) -> str | None:
        try:
            users = self._users.current().content
            groups = self._groups.current().content.problems(users) if self._groups else ()
        except Unavailable as error:
            return str(error)
        if not users.names and not users.problems:
            return f"{self.name}.file: it has no users. Add one with htpasswd -B."
        reports = self._report("file", users.problems), self._report("group_file", groups)
        return " ".join(reports).strip() or None

    def login(self, username: str, password: str, request: Request | None) -> LoginResult:
        if self._groups:
            self._groups.current()  # if it is unreadable, report an outage whatever the password
        users = self._users.settled(unless=lambda version: version.content.named(username)).content
        line = users.named(username)
        # Checked for an unknown name too, so that both failures cost about the same.
        matches = self.site.verify_password(password, line.hash if line else None)
        if line is None:
            return LoginResult.unknown_user()
        if not matches:
            return LoginResult.wrong_password()
        return LoginResult.success(self._profile(line, users, stored=None))

    def validate_session(self, user_row: SessionRow, request: Request | None) -> bool | Profile:
        def is_valid(version: Version[_Users]) -> bool:
            line = version.content.for_account(user_row)
            if line is None or not line.hash:
                return False
            # Not tied to a password: another method's remember-me token, or a CLI-made API token.
            is_ours = user_row.session_method == self.name or user_row.session_data is not None
            return not is_ours or user_row.session_data == _fingerprint(line)

        version = self._users.settled(unless=is_valid)
        line = version.content.for_account(user_row)
        if line is None:
            self._require_complete(version)
            return False
        return is_valid(version) and self._profile(line, version.content, set(user_row.groups))

    def _watch(self, key: str, parse: Callable[[str], T]) -> WatchedFile[T]:
        path = getattr(self.settings, key)
        return WatchedFile(f"{self.name}.{key}", path, parse, self.site.clock, MAX_BYTES)

    def _require_complete(self, version: Version[_Users]) -> None:
        """Raise Unavailable if a line may be missing only because the file is half-written."""
        if number := version.content.unfinished:
            raise Unavailable(f"{self.name}.file: it stops in the middle of line {number}.")
        # `htpasswd -D` removes one line at a time.
        looks_truncated = len(version.data) % _BLOCK_BYTES == 0 or "\n" in version.cut_off.strip()
        if looks_truncated and version.still_for < TRUNCATED_SECONDS:
            raise Unavailable(
                f"{self.name}.file: it looks half-written. It will be used once it has stayed the "
                f"same for {TRUNCATED_SECONDS:.0f} seconds."
            )

    def _profile(self, line: UserLine, users: _Users, stored: set[str] | None) -> Profile:
        groups: set[str] = set()
        is_misspelt = False
        if self._groups:
            granted = partial(_granted, line.name, users)
            version = self._groups.settled(unless=lambda version: granted(version) == stored)
            groups, is_misspelt = granted(version), version.content.misspells(line.name, users)
        return Profile(
            line.name,
            groups=sorted(groups),
            groups_unknown=is_misspelt,
            external_id=_external_id(line.name),
            session_data=_fingerprint(line),
        )

    def _report(self, key: str, problems: Iterable[Problem]) -> str:
        found = [f"line {number} {problem}" for number, problem in problems]
        if len(found) > MAX_REPORTED:
            found[MAX_REPORTED:] = [f"and {len(found) - MAX_REPORTED} more"]
        return f"{self.name}.{key}: {'; '.join(found)}." if found else ""


def _granted(name: str, users: _Users, version: Version[_Groups]) -> set[str]:
    groups = version.content
    certain = groups.of.get(name, set())
    if name != groups.last_member:
        return certain
    # `admins: mira` may be a half-written `admins: mirabel`.
    was_longer = version.cut_off[:1].strip() and version.still_for < TRUNCATED_SECONDS
    return certain if was_longer or users.has_longer(name) else certain | {groups.last_group}


def _external_id(name: str) -> str:
    """Keep the exact spelling, so that `Mira` never inherits the account of `mira`."""
    if name.isprintable():
        return name
    # No name contains a colon, so the escaped names stay unique.
    return "".join(char if char.isprintable() else f":{ord(char):x}:" for char in name)


def _fingerprint(line: UserLine) -> str:
    return hashlib.sha256(f"{line.name}:{line.hash}".encode()).hexdigest()
