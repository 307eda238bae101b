"""Resolving the sections of a PasteDeploy ini file to find authmw's filters.

PasteDeploy itself is not used: it is not a dependency, it would import the application, and it
drops the settings that [DEFAULT] also has.
"""

import configparser
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from authmw.base.errors import ConfigError
from authmw.files.textfile import UNDECODED, read_text

EGGS = ("egg:authmw", "egg:authmw#main")
FILTER = ("filter",)
APPLICATION = ("app", "application", "composite", "composit", "pipeline", "filter-app")

_FACTORY = "authmw.middleware:paste_filter"
_PROTOCOL = "paste.filter_app_factory"
_DIRECTIVES = ("use", "next", "filter-with", "require", _PROTOCOL)
_SCHEME = re.compile(r"[A-Za-z]+:")

# Raw ini values, with %% for a percent sign. Each is interpolated only when it is needed, so that
# a command need not be given the variables that only the application uses.
Templates = Mapping[str, str]


def escaped(text: object) -> str:
    return str(text).replace("%", "%%")


def split_uri(uri: str) -> tuple[Path, str] | None:
    """Return the file and the section's name in `config:file#name`, or None if it is not that."""
    match = re.fullmatch(r"config:(?://(?=/))?([^#]*)#?(.*)", uri, re.IGNORECASE)
    return match and (Path(unquote(match[1].replace("\\", "/")).strip()), match[2])


@dataclass(frozen=True)
class Section:
    file: "IniFile"
    title: str
    own: Templates
    shared: Templates  # PasteDeploy's global_conf, as inherited by this section

    @property
    def name(self) -> str:
        return _split_title(self.title)[1]

    def keys(self) -> set[str]:
        plain = {key for key in self.own if not key.startswith(("set ", "get "))}
        return plain.difference(_DIRECTIVES) | self._prefixed("get ").keys()

    def setting(self, key: str) -> str:
        raw = self.own.get(key, "")
        if source := self._prefixed("get ").get(key):
            wanted = self.expand(key, source)
            raw = self.shared.get(wanted, f"%({wanted})s")
        text = self.expand(key, raw)
        if UNDECODED in key + text:
            raise ConfigError(f"{key}: this setting is not UTF-8; save the ini file as UTF-8.")
        return text

    def reference(self, key: str) -> str:
        text = self.expand(key, self.own.get(key, ""))
        if "\n" in text:  # the extra line may hold a secret, so no message may quote it
            raise ConfigError(f"In [{self.title}], remove the indent from the line after {key}.")
        return text

    def global_overrides(self) -> Templates:
        """Return the values that the section's `set` lines add to global_conf."""
        return self.file.expand_available(self._prefixed("set "), self.own)

    def expand(self, key: str, raw: str) -> str:
        return self.file.expand(key, raw, self.own)

    def _prefixed(self, word: str) -> Templates:
        lines = {**self.file.defaults, **self.own}.items()
        return {key.removeprefix(word).strip(): raw for key, raw in lines if key.startswith(word)}


@dataclass(frozen=True)
class Filter:
    """One authmw filter. Each of its sections extends the next one through `use`."""

    sections: tuple[Section, ...]

    @property
    def name(self) -> str:
        return self.sections[0].name if self.sections else ""

    def keys(self) -> set[str]:
        return set().union(*(section.keys() for section in self.sections))

    def settings(self) -> dict[str, str]:
        sources = {key: one for one in reversed(self.sections) for key in sorted(one.keys())}
        return {key: section.setting(key) for key, section in sources.items()}


class IniFile:
    """A parsed ini file. `inherited` comes from the command line or from an including file."""

    def __init__(self, path: Path, inherited: Templates) -> None:
        self.path = path
        self._parser = _parse(path)
        self.sections = {
            title: dict(self._parser.items(title, raw=True)) for title in self._parser.sections()
        }
        places = {"here": escaped(path.absolute().parent), "__file__": escaped(path.absolute())}
        self.defaults = {**inherited, **places, **self.sections.get("DEFAULT", {})}
        self._inherited = inherited

    def titles(self, kinds: tuple[str, ...], name: str | None = None) -> list[str]:
        parts = {title: _split_title(title) for title in self.sections}
        return [
            title for title, (kind, own) in parts.items() if kind in kinds and name in (None, own)
        ]

    def filters_from(self, title: str) -> list[Filter]:
        """Return each authmw filter that loading a section would load. Raises ConfigError."""
        try:
            return list(self._enter(title, self._inherited, ()))
        except RecursionError:
            raise ConfigError(f"[{title}] leads to sections that use each other.") from None

    def expand(self, key: str, raw: str, own: Templates) -> str:
        known = {**self.defaults, **own}
        try:
            return configparser.BasicInterpolation().before_get(self._parser, "", key, raw, known)
        except configparser.InterpolationMissingOptionError as error:
            raise ConfigError(
                f"{key}: it needs the variable {error.reference}. Set that under [DEFAULT], or "
                f"write {error.reference}=VALUE after -c and the file's name."
            ) from None
        except configparser.InterpolationError:
            raise ConfigError(
                f"{key}: a % in an ini file starts a %(name)s from [DEFAULT]; "
                "write %% for the sign itself."
            ) from None

    def expand_available(self, templates: Templates, own: Templates) -> Templates:
        """Expand what can be expanded, so that `%(here)s` keeps its meaning in another file."""
        result = dict(templates)
        for key, raw in templates.items():
            with suppress(ConfigError):  # it is raised again wherever the value is used
                result[key] = escaped(self.expand(key, raw, own))
        return result

    def _follow(
        self,
        kinds: tuple[str, ...],
        target: str,
        shared: Templates,
        above: tuple[Section, ...] = (),
    ) -> Iterator[Filter]:
        """Yield the filters of `target`, a section name or URI. The sections `above` extend it."""
        if target.lower() in (*EGGS, f"call:{_FACTORY}"):
            yield from [Filter(above)] if kinds is FILTER else []
        elif place := split_uri(target):
            included = IniFile(self.path.parent / place[0], shared)
            yield from included._follow(kinds, place[1] or "main", shared, above)
        elif titles := self.titles(kinds, target):
            yield from self._enter(titles[0], shared, above)
        elif not _SCHEME.match(target):
            raise ConfigError(f"{self.path} has no section [{kinds[0]}:{target}].")

    def _enter(self, title: str, shared: Templates, above: tuple[Section, ...]) -> Iterator[Filter]:
        kind, own = _split_title(title)[0], self.sections[title]
        global_overrides = Section(self, title, own, shared).global_overrides()
        shared = {**self.expand_available(self.defaults, {}), **shared, **global_overrides}
        section = Section(self, title, own, shared)
        if "filter-with" in own:
            yield from self._follow(FILTER, section.reference("filter-with"), shared)
            above = ()  # PasteDeploy lets nothing override a section that has filter-with
        for kinds, target in self._parts(section, kind):
            yield from self._follow(kinds, target, shared)
        is_filter = kind in ("filter", "filter-app")
        chain = (*above, section) if is_filter else ()
        if "use" in own:
            kinds = FILTER if is_filter else APPLICATION
            yield from self._follow(kinds, section.reference("use"), shared, chain)
        elif is_filter and section.reference(_PROTOCOL) == _FACTORY:
            yield Filter(chain)

    def _parts(self, section: Section, kind: str) -> Iterator[tuple[tuple[str, ...], str]]:
        """Yield the filters and applications that a section is put together from."""
        if kind == "pipeline":
            names = section.setting("pipeline").split()
            yield from ((FILTER, name) for name in names[:-1])
            yield from ((APPLICATION, name) for name in names[-1:])
        elif kind == "filter-app" and "next" in section.own:
            yield APPLICATION, section.reference("next")
        elif kind in ("composite", "composit"):
            # Only the composite's factory knows which values name applications, so try all.
            for key in sorted(section.keys()):
                value = section.setting(key)
                if split_uri(value) or self.titles(APPLICATION, value):
                    yield APPLICATION, value


def _split_title(title: str) -> tuple[str, str]:
    kind, colon, name = title.partition(":")
    return kind if colon else "", name.strip()


def _parse(path: Path) -> configparser.ConfigParser:
    # With no default section, [DEFAULT] is an ordinary one and each section has only its own keys.
    parser = configparser.ConfigParser(default_section="\0")
    parser.optionxform = str  # type: ignore[assignment,method-assign]
    try:
        # Bytes that are not UTF-8 are harmless in a comment or in the application's settings.
        parser.read_string(read_text(path, strict=False), source=str(path))
    except ValueError as error:
        raise ConfigError(f"{error}.") from None
    except configparser.Error as error:
        # The parser's own message quotes the line, which may hold a secret.
        line = getattr(error, "lineno", None) or getattr(error, "errors", [["?"]])[0][0]
        raise ConfigError(f"{path}, line {line}: not valid in an ini file, or repeated.") from None
    return parser
