"""Finding authmw's section in a PasteDeploy ini, without loading the application."""

import configparser
from collections.abc import Iterator, Mapping
from pathlib import Path

from authmw.declared import known_keys
from authmw.errors import ConfigError
from authmw.settings import Settings
from authmw.textfile import UNDECODED, read_text

_USES = ("egg:authmw", "egg:authmw#main")
_FILTERS = ("filter:", "filter-app:")


def read_ini(address: str) -> dict[str, str]:
    """Return the filter's settings from `app.ini`, or from `app.ini#name` among several."""
    file, _, name = (address, "", "") if Path(address).exists() else address.partition("#")
    parser = _parse(Path(file))
    sections = _filter_sections(parser, Path(file))
    if name:
        sections = {found: values for found, values in sections.items() if found == name}
    if not sections:
        missing = f"{file} has no [filter:{name or '...'}] with use = egg:authmw."
        raise ConfigError(" ".join([missing, *_near_misses(parser)]))
    if len(sections) > 1:
        choices = " or ".join(f"{file}#{found}" for found in sections)
        raise ConfigError(f"{file} sets up authmw more than once. Choose {choices}.")
    return sections.popitem()[1]


def restore_shadowed(defaults: Mapping[str, str], local: Mapping[str, str]) -> dict[str, str]:
    """Return a filter's settings with those that PasteDeploy dropped.

    It drops a key that [DEFAULT] also has. Losing `require_login` that way would open the site.
    """
    if "__file__" not in defaults or defaults.keys() <= {"here", "__file__"}:
        return dict(local)
    path = Path(defaults["__file__"])
    candidates = [
        values
        for values in _filter_sections(_parse(path), path, defaults).values()
        if {key: value for key, value in values.items() if key not in defaults}.items()
        <= local.items()
        and local.keys() <= values.keys()
    ]
    if candidates and all(values == candidates[0] for values in candidates):
        return {**candidates[0], **local}
    # There is no telling which section this is, nor what it has lost.
    if candidates:
        at_risk = {key for values in candidates for key in values}
    else:
        at_risk = {key for key in defaults if key.partition(".")[0] in known_keys(Settings)}
    if hidden := sorted((at_risk & defaults.keys()) - local.keys()):
        raise ConfigError(
            f"{', '.join(hidden)}: set in [DEFAULT], which hides a filter's own setting of that "
            "name. Rename it in [DEFAULT]."
        )
    return dict(local)


def _parse(path: Path) -> configparser.ConfigParser:
    # With no default section, [DEFAULT] is an ordinary one and each section has only its own keys.
    parser = configparser.ConfigParser(default_section="\0")
    parser.optionxform = str  # type: ignore[assignment,method-assign]
    try:
        # A code page does no harm in a comment, or in a setting of the application's own.
        parser.read_string(read_text(path, strict=False), source=str(path))
    except ValueError as error:
        raise ConfigError(f"{error}.") from None
    except configparser.Error as error:
        # The parser's own message quotes the line, which may hold a secret.
        line = getattr(error, "lineno", None) or getattr(error, "errors", [["?"]])[0][0]
        raise ConfigError(f"{path}, line {line}: not valid in an ini file, or repeated.") from None
    return parser


def _near_misses(parser: configparser.ConfigParser) -> Iterator[str]:
    """Say what is wrong with each line that names authmw in a way PasteDeploy would not take."""
    for section in parser.sections():
        for key, value in parser.items(section, raw=True):
            if "egg:authmw" not in value.lower():
                continue
            if not section.startswith(_FILTERS):
                yield f"[{section}] names it, but only a section that starts [filter: can."
            elif key.lower() != "use":
                yield f"In [{section}], it needs the key use, on a line with no indent."
            elif key != "use":
                yield f"In [{section}], write {key} in lower case."
            elif "\n" in value:
                yield f"In [{section}], remove the indent from the line after use."
            elif value.lower() not in _USES:
                yield f"In [{section}], write egg:authmw alone, without quotes or a comment."


def _filter_sections(
    parser: configparser.ConfigParser, path: Path, variables: Mapping[str, str] | None = None
) -> dict[str, dict[str, str]]:
    known = {"here": str(path.absolute().parent), "__file__": str(path.absolute())}
    escaped = {
        key: str(one).replace("%", "%%") for key, one in {**known, **(variables or {})}.items()
    }
    defaults = dict(parser.items("DEFAULT", raw=True)) if parser.has_section("DEFAULT") else {}
    filters = {
        section.partition(":")[2].strip(): section
        for section in parser.sections()
        if section.startswith(_FILTERS)
    }
    return {
        name: {
            key: value
            for section in lineage
            for key, value in _values(parser, section, defaults | escaped).items()
        }
        for name in filters
        if (lineage := _lineage(parser, filters, name))
    }


def _lineage(parser: configparser.ConfigParser, filters: Mapping[str, str], name: str) -> list[str]:
    """Return the sections that a filter builds on by `use`, itself last, if they start at ours."""
    sections: list[str] = []
    while name in filters and filters[name] not in sections:
        sections.insert(0, filters[name])
        name = parser.get(filters[name], "use", raw=True, fallback="")
    return sections if name.lower() in _USES else []


def _values(
    parser: configparser.ConfigParser, section: str, defaults: Mapping[str, str]
) -> dict[str, str]:
    own = dict(parser.items(section, raw=True))
    values = {}
    for key, raw in own.items():
        if key in ("use", "next", "filter-with", "require") or key.startswith("set "):
            continue
        name, variables = key, {**defaults, **own}
        if key.startswith("get "):
            name, variables[key] = key[4:].strip(), f"%({raw})s"
        try:
            values[name] = parser.get(section, key, vars=variables)
        except configparser.InterpolationError:
            raise ConfigError(
                f"{name}: a % in an ini file starts a %(name)s from [DEFAULT]; "
                "write %% for the sign itself."
            ) from None
        if UNDECODED in name + values[name]:
            raise ConfigError(f"{name}: this setting is not UTF-8; save the ini file as UTF-8.")
    return values
