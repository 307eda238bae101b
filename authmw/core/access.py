"""Access rules: which URL paths require a sign-in or a group, and which are public."""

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
from authmw.config.settings import EXACT, Settings

# An ambiguous path beyond these limits is too slow to normalise, so it must meet every rule.
MAX_VARIANTS = 64
MAX_AMBIGUOUS_LENGTH = 4096
MAX_LENGTH_OF_VARIANTS = 4 * MAX_AMBIGUOUS_LENGTH
MAX_PROXY_PATHS = 8

# Every application interprets a path in the same way if it has none of these.
_AMBIGUOUS = re.compile(r"[^!-~]|[\\;%]|/[/.]")
_SPACE_AND_CONTROLS = "".join(map(chr, range(0x21))) + "\x7f"


class Need(NamedTuple):
    login: bool = False
    groups: frozenset[frozenset[str]] = frozenset()  # the user must be in one group from each set
    bypass: bool = False

    def allows(self, user: User) -> bool:
        if self.login and not user:
            return False
        return not self.groups or not any(either.isdisjoint(user.groups) for either in self.groups)


class Rules:
    """Finds what a path requires. Paths are as WSGI gives them: UTF-8 bytes read as latin-1."""

    def __init__(self, settings: Settings, problems: list[str]) -> None:
        exact = {path for path in settings.public if path.startswith(EXACT)}
        self._exactly_public = {_as_in_wsgi(path.removeprefix(EXACT)) for path in exact}
        self._public = set(map(_stem, set(settings.public) - exact))
        self._bypass = set(map(_stem, settings.bypass))
        rules: list[tuple[str, set[str]]] = [(path, set()) for path in settings.require_login]
        for group, prefixes in settings.require_group.items():
            try:
                rules += [(path, {group_name(group)}) for path in prefixes]
            except AccountError as error:
                problems.append(f"require_group: {error}")
        self._required = _by_stem(rules)
        # A path with look-alike characters protects the plain path too, but allows no extra group.
        alike = _by_stem((one, group) for path, group in rules for one in paths_as_they_look(path))
        for stem, groups in alike.items():
            self._required[stem] = self._required.get(stem) or groups
        problems += _admin_group_problems(settings.admin_group)
        stems = sorted({*self._public, *self._bypass, *self._required}, key=len, reverse=True)
        self._needs = [(stem, self._combine_rules(stem)) for stem in stems]

    @classmethod
    def for_proxy(cls, settings: Settings) -> Self:
        """Return the rules for forward auth. If none protects a path, all paths need a sign-in."""
        if not (settings.require_login or settings.require_group):
            settings = dataclasses.replace(settings, require_login=("/",))
        return cls(settings, [])

    def need(self, path: str) -> Need:
        if not self._needs:
            return _NOTHING
        if not path.startswith("/"):
            path = f"/{path}"
        if not _AMBIGUOUS.search(path):
            return self._literal_need(path)
        return self._need_of_variants(path, "")

    def need_for_proxy(self, paths: Collection[str], mount: str) -> Need:
        """Return what a forward auth request needs. It may be for any of these full paths."""
        if not 0 < len(paths) <= MAX_PROXY_PATHS:
            return self._every_rule()
        # The path may be normalised before its mount is removed (proxy) or after (application).
        before = [self._need_of_variants(path, mount) for path in paths]
        return _strictest([*before, *(self.need(_without_mount(mount, path)) for path in paths)])

    def _need_of_variants(self, path: str, mount: str) -> Need:
        limit = min(MAX_VARIANTS, MAX_LENGTH_OF_VARIANTS // (len(path) or 1))
        if len(path) > MAX_AMBIGUOUS_LENGTH or len(variants := _variants(path, limit)) > limit:
            return self._every_rule()
        if len(variants) == 1:
            return self._literal_need(_without_mount(mount, path))
        literal = f"{_without_mount(mount, path)}/"
        relative = [_without_mount(mount, one) for one in variants]
        # An application may normalise only a path's start, and stop at a parent of a public prefix.
        parents = [
            need
            for stem, need in self._needs
            if not literal.startswith(stem) and any(f"{one}/".startswith(stem) for one in relative)
        ]
        return _strictest([*map(self._literal_need, relative), *parents])

    def _every_rule(self) -> Need:
        return _strictest([Need(), *(need for _, need in self._needs)])

    def _literal_need(self, path: str) -> Need:
        if (path or "/") in self._exactly_public:
            return _NOTHING
        path += "/"
        for stem, need in self._needs:
            if path.startswith(stem):
                return need
        return _NOTHING

    def _combine_rules(self, stem: str) -> Need:
        exemptions = [len(one) for one in self._public | self._bypass if stem.startswith(one)]
        applying = [
            frozenset(groups)
            for one, groups in self._required.items()
            if stem.startswith(one) and len(one) >= max(exemptions, default=0)
        ]
        bypass = stem in self._bypass and stem not in self._public and not applying
        return Need(bool(applying), frozenset(filter(None, applying)), bypass)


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
    return _as_in_wsgi(prefix).rstrip("/") + "/"


def _as_in_wsgi(path: str) -> str:
    return unicodedata.normalize("NFC", path).encode().decode("latin-1")


def _without_mount(mount: str, path: str) -> str:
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


def _normalise_text(path: str) -> str:
    text = path.encode("latin-1", "ignore").decode(errors="ignore")
    segments = (segment.strip().strip(_SPACE_AND_CONTROLS) for segment in text.split("/"))
    return unicodedata.normalize("NFC", "/".join(segments)).encode().decode("latin-1")


_NORMALISERS: tuple[Callable[[str], str], ...] = (
    lambda path: path.replace("\\", "/"),
    lambda path: re.sub("//+", "/", path),
    lambda path: re.sub(";[^/]*", "", path),
    lambda path: unquote(path, "latin-1"),
    lambda path: path.replace("/./", "/"),  # wsgiref and pathlib drop these and keep ".."
    _resolve_dots,
    _normalise_text,
)


def _variants(path: str, limit: int) -> set[str]:
    """Return each path that an application could get by any normalising steps, in any order."""
    found, waiting = {path}, [path]
    while waiting and len(found) <= limit:
        spelling = waiting.pop()
        new = {step(spelling) for step in _NORMALISERS} - found
        found |= new
        waiting += new
    return found
