"""Which paths need what."""

import dataclasses
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple, Self
from urllib.parse import unquote

from authmw.base.errors import AccountError
from authmw.base.invisible import paths_as_they_look
from authmw.base.model import User
from authmw.base.names import group_name
from authmw.config.settings import Settings

# An ambiguous path beyond these limits would be slow to work out, so it must meet every rule.
MAX_READINGS = 64
MAX_AMBIGUOUS_LENGTH = 4096
MAX_LENGTH_OF_READINGS = 4 * MAX_AMBIGUOUS_LENGTH
MAX_PROXY_PATHS = 8

# A path with none of these reads the same to every application.
_AMBIGUOUS = re.compile(r"[^!-~]|[\\;%]|/[/.]")
_PADDING = "".join(map(chr, range(0x21))) + "\x7f"


class Need(NamedTuple):
    login: bool = False
    groups: frozenset[frozenset[str]] = frozenset()  # one group from each set
    bypass: bool = False

    def allows(self, user: User) -> bool:
        if self.login and not user:
            return False
        return not self.groups or not any(either.isdisjoint(user.groups) for either in self.groups)


class Rules:
    """Judges paths as WSGI gives them: UTF-8 bytes read as latin-1."""

    def __init__(self, settings: Settings, problems: list[str]) -> None:
        self._public = set(map(_stem, settings.public))
        self._bypass = set(map(_stem, settings.bypass))
        rules: list[tuple[str, set[str]]] = [(path, set()) for path in settings.require_login]
        for group, prefixes in settings.require_group.items():
            try:
                rules += [(path, {group_name(group)}) for path in prefixes]
            except AccountError as error:
                problems.append(f"require_group: {error}")
        self._required = _by_stem(rules)
        # A pasted path also protects the one that it looks like, but lets no further group in.
        alike = _by_stem((one, group) for path, group in rules for one in paths_as_they_look(path))
        for stem, groups in alike.items():
            self._required[stem] = self._required.get(stem) or groups
        problems += _admin_group_problems(settings.admin_group)
        stems = sorted({*self._public, *self._bypass, *self._required}, key=len, reverse=True)
        self._needs = [(stem, self._work_out(stem)) for stem in stems]

    @classmethod
    def for_proxy(cls, settings: Settings) -> Self:
        """A proxy that asks has something to protect. If no rule says what, it is everything."""
        if not (settings.require_login or settings.require_group):
            settings = dataclasses.replace(settings, require_login=("/",))
        return cls(settings, [])

    def need(self, path: str) -> Need:
        if not self._needs:
            return _NOTHING
        if not path.startswith("/"):
            path = f"/{path}"
        if not _AMBIGUOUS.search(path):
            return self._need_as_spelt(path)
        return self._need_of_readings(path, "")

    def need_for_proxy(self, paths: Collection[str], mount: str) -> Need:
        """Judge a request that a proxy asks about, which may be for any of these whole paths."""
        if not 0 < len(paths) <= MAX_PROXY_PATHS:
            return self._every_rule()
        # The proxy may resolve the path before the mount is taken off, or the application after.
        before = [self._need_of_readings(path, mount) for path in paths]
        return _strictest([*before, *(self.need(_below(mount, path)) for path in paths)])

    def _need_of_readings(self, path: str, mount: str) -> Need:
        most = min(MAX_READINGS, MAX_LENGTH_OF_READINGS // (len(path) or 1))
        if len(path) > MAX_AMBIGUOUS_LENGTH or len(readings := _readings(path, most)) > most:
            return self._every_rule()
        if len(readings) == 1:
            return self._need_as_spelt(_below(mount, path))
        spelt, read = f"{_below(mount, path)}/", [_below(mount, one) for one in readings]
        # An application may tidy the start of a path and not the rest, and so stop at any
        # prefix on the way to a public one.
        on_the_way = [
            need
            for stem, need in self._needs
            if not spelt.startswith(stem) and any(f"{one}/".startswith(stem) for one in read)
        ]
        return _strictest([*map(self._need_as_spelt, read), *on_the_way])

    def _every_rule(self) -> Need:
        return _strictest([Need(), *(need for _, need in self._needs)])

    def _need_as_spelt(self, path: str) -> Need:
        path += "/"
        for stem, need in self._needs:
            if path.startswith(stem):
                return need
        return _NOTHING

    def _work_out(self, stem: str) -> Need:
        lifts = [len(one) for one in self._public | self._bypass if stem.startswith(one)]
        standing = [
            frozenset(groups)
            for one, groups in self._required.items()
            if stem.startswith(one) and len(one) >= max(lifts, default=0)
        ]
        bypass = stem in self._bypass and stem not in self._public and not standing
        return Need(bool(standing), frozenset(filter(None, standing)), bypass)


_NOTHING = Need()


def _admin_group_problems(name: str) -> list[str]:
    try:
        if name and (stored := group_name(name)) != name:
            return [f"admin_group: no group can have this spelling. Write {stored!r}."]
    except AccountError as error:
        return [f"admin_group: {error}"]
    return []


def _by_stem(rules: Iterable[tuple[str, set[str]]]) -> dict[str, set[str]]:
    found: dict[str, set[str]] = {}
    for path, groups in rules:
        found.setdefault(_stem(path), set()).update(groups)
    return found


def _stem(prefix: str) -> str:
    return unicodedata.normalize("NFC", prefix).encode().decode("latin-1").rstrip("/") + "/"


def _below(mount: str, path: str) -> str:
    return path.removeprefix(mount) if f"{path}/".startswith(f"{mount}/") else path


def _strictest(needs: Iterable[Need]) -> Need:
    logins, groups, bypasses = zip(*needs, strict=True)
    return Need(any(logins), frozenset().union(*groups), all(bypasses))


def _resolve_dots(path: str) -> str:
    kept: list[str] = []
    for segment in path.split("/")[1:]:
        if segment == "..":
            del kept[-1:]
        elif segment != ".":
            kept.append(segment)
    return "/" + "/".join(kept)


def _mend_text(path: str) -> str:
    text = path.encode("latin-1", "ignore").decode(errors="ignore")
    segments = (segment.strip().strip(_PADDING) for segment in text.split("/"))
    return unicodedata.normalize("NFC", "/".join(segments)).encode().decode("latin-1")


_STEPS: tuple[Callable[[str], str], ...] = (
    lambda path: path.replace("\\", "/"),
    lambda path: re.sub("//+", "/", path),
    lambda path: re.sub(";[^/]*", "", path),
    lambda path: unquote(path, "latin-1"),
    lambda path: path.replace("/./", "/"),  # wsgiref and pathlib drop these and keep ".."
    _resolve_dots,
    _mend_text,
)


def _readings(path: str, most: int) -> set[str]:
    """Return what applications could take the path for. Each does some steps, in its own order."""
    found, waiting = {path}, [path]
    while waiting and len(found) <= most:
        spelling = waiting.pop()
        new = {step(spelling) for step in _STEPS} - found
        found |= new
        waiting += new
    return found
