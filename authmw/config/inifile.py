"""Finding authmw's settings in a PasteDeploy ini, without loading the application."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from authmw.base.errors import ConfigError
from authmw.config.declared import known_keys
from authmw.config.inisections import APPLICATION, EGGS, FILTER, Filter, IniFile, escaped, split_uri
from authmw.config.settings import Settings

_WITH_SETTINGS = (*FILTER, "filter-app")
_ANY = (*FILTER, *APPLICATION)


def locate(address: str) -> tuple[Path, str]:
    """Return the file and the name in `app.ini`, `app.ini#name` or `config:app.ini#name`."""
    if Path(address).exists():
        return Path(address), ""
    file, _, name = address.partition("#")
    return split_uri(address) or (Path(file), name)


def read_ini(address: str, variables: Mapping[str, str] | None = None) -> dict[str, str]:
    """Return the settings of the filter at `app.ini#name`. `variables` are as for pserve."""
    path, name = locate(address)
    ini, errors = IniFile(path, variables or {}), list[str]()
    filters = next(filter(None, _candidates_by_priority(ini, name, errors)), [])
    if not filters:
        hints = list(_syntax_hints(ini))
        if errors and not hints:
            raise ConfigError(errors[0])
        missing = f"{path} has no [filter:{name or '...'}] with use = egg:authmw."
        raise ConfigError(" ".join([missing, *hints]))
    settings = filters[0].settings()
    if any((one.name, one.settings()) != (filters[0].name, settings) for one in filters):
        names = sorted({f"{path}#{one.name}" for one in filters if one.name})
        raise ConfigError(
            f"{path} sets up authmw more than once. After a #, name one filter or the "
            f"application that uses it, as in {' or '.join(names)}."
        )
    return settings


def restore_shadowed(defaults: Mapping[str, str], local: Mapping[str, str]) -> dict[str, str]:
    """Return a filter's settings with those that PasteDeploy dropped.

    It drops a key that [DEFAULT] also has. Losing `require_login` that way would open the site.
    """
    if "__file__" not in defaults or defaults.keys() <= {"here", "__file__"}:
        return dict(local)
    ini = IniFile(Path(defaults["__file__"]), {key: escaped(one) for key, one in defaults.items()})
    alike = [
        one.settings()
        for one in _reachable_filters(ini, ini.titles(_ANY), [])
        if one.keys() - defaults.keys() <= local.keys() <= one.keys()
    ]
    candidates = [
        values
        for values in alike
        if all(values[key] == local[key] for key in local.keys() - defaults.keys())
    ]
    if candidates and all(values == candidates[0] for values in candidates):
        return {**candidates[0], **local}
    # The section cannot be identified, so the dropped settings cannot be restored.
    at_risk = {key for values in candidates or alike for key in values}
    if not candidates:
        at_risk |= {key for key in defaults if key.partition(".")[0] in known_keys(Settings)}
    if hidden := sorted((at_risk & defaults.keys()) - local.keys()):
        raise ConfigError(
            f"{', '.join(hidden)}: set in [DEFAULT], which hides a filter's own setting of that "
            "name. Rename it in [DEFAULT]."
        )
    return dict(local)


def _candidates_by_priority(ini: IniFile, name: str, errors: list[str]) -> Iterator[list[Filter]]:
    """Yield lists of filters that could be meant, starting with those that a server loads."""
    for titles in (ini.titles(APPLICATION, "main"), ini.titles(_WITH_SETTINGS), ini.titles(_ANY)):
        yield [one for one in _reachable_filters(ini, titles, errors) if name in ("", one.name)]
    yield _reachable_filters(ini, ini.titles(APPLICATION, name), errors)


def _reachable_filters(ini: IniFile, titles: Iterable[str], errors: list[str]) -> list[Filter]:
    """Collect errors instead of raising them, since a broken section may not involve authmw."""
    filters = []
    for title in titles:
        try:
            filters += ini.filters_from(title)
        except ConfigError as error:
            errors += error.problems
    return filters


def _syntax_hints(ini: IniFile) -> Iterator[str]:
    """Explain each line that seems meant to load authmw, but that PasteDeploy would reject."""
    for section, lines in ini.sections.items():
        for key, value in lines.items():
            if key.lower() in ("use", "filter-with") and not key.islower():
                yield f"In [{section}], write {key} in lower case."
            elif "egg:authmw" not in value.lower() or key in ("filter-with", "pipeline"):
                continue
            elif section not in ini.titles(_WITH_SETTINGS):
                yield f"[{section}] names it, but only a section that starts [filter: can."
            elif key != "use":
                yield f"In [{section}], it needs the key use, on a line with no indent."
            elif "\n" in value:
                yield f"In [{section}], remove the indent from the line after use."
            elif value.lower() not in EGGS:
                yield f"In [{section}], write egg:authmw alone, without quotes or a comment."
