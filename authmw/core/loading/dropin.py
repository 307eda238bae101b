"""Drop-in plugins, as in phpBB: a file `auth_foo.py` with `login_foo`, `logout_foo` and so on."""

import ast
import dataclasses
import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from authmw.base.errors import ConfigError, suggestion
from authmw.base.model import Clock
from authmw.base.names import is_method_name
from authmw.core.loading.plugin import Plugin
from authmw.core.methods.hooks import CONTRACT, refuse_misnamed

QUIET_SECONDS = 0.5

_MAX_WAITS = 6
_PREFIX = "auth_"


class Config(Mapping[str, Any]):
    """The `foo.*` settings, by key or by attribute."""

    def __init__(self, settings: Any) -> None:
        if dataclasses.is_dataclass(settings):
            keys = (field.name for field in dataclasses.fields(settings))
            settings = {key: getattr(settings, key) for key in keys}
        self._values = dict(settings)

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __getattr__(self, key: str) -> Any:
        if key not in vars(self).get("_values", ()):
            raise AttributeError(key)
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"<config with {', '.join(self._values) or 'no keys'}>"  # any value may be a secret


@dataclasses.dataclass(frozen=True)
class DropInPlugin:
    file: Path
    functions: Mapping[str, Callable[..., Any]]  # by hook
    keys_read: tuple[str, ...]  # from `config`, as far as the source shows
    docstring: str | None
    Settings: type | None
    takes_password: bool
    links_by_name: bool
    notices_removal: bool
    label: str
    locale_dir: Path | None


def files_in(folder: Path | None) -> dict[str, Path]:
    """Return the plugin files by their methods' names, without running any."""
    files = sorted(folder.glob(f"{_PREFIX}*.py")) if folder else []
    by_name = {file.stem.removeprefix(_PREFIX): file for file in files if file.is_file()}
    return {name: file for name, file in by_name.items() if is_method_name(name)}


def checksum(folder: Path | None, name: object) -> str:
    """Return the SHA-256 of a method's drop-in file, or an empty string if it has none."""
    try:
        if folder and is_method_name(name):
            return hashlib.sha256((folder / f"{_PREFIX}{name}.py").read_bytes()).hexdigest()
    except OSError:
        pass
    return ""


def load(name: str, file: Path, clock: Clock) -> DropInPlugin:
    source = _read_when_stable(file, clock)
    module = _run(file, source)
    suffix = "_" + name.replace("-", "_")
    wanted = {hook + suffix: hook for hook in CONTRACT}
    functions = {hook: vars(module)[full] for full, hook in wanted.items() if full in vars(module)}
    own = [
        found
        for found, value in vars(module).items()
        if getattr(value, "__module__", None) == module.__name__
        and not (found in wanted or isinstance(value, type))
    ]
    if "login" not in functions:
        login = f"login{suffix}"
        raise ConfigError(f"{file} has no function {login}.{suggestion(login, own)}")
    refuse_misnamed(str(file), [hook for hook in CONTRACT if hook not in functions], own, suffix)
    attributes = [field.name for field in dataclasses.fields(DropInPlugin)[4:]]
    given = {one: vars(module).get(one, getattr(Plugin, one)) for one in attributes}
    return DropInPlugin(file, functions, tuple(_keys_read(source)), module.__doc__, **given)


def _keys_read(source: bytes) -> Iterator[str]:
    """Find `config["key"]`, `config.get("key")` and `config.key`."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Subscript(ast.Name("config"), ast.Constant(str(key))):
                yield key
            case ast.Call(ast.Attribute(ast.Name("config"), "get"), [ast.Constant(str(key)), *_]):
                yield key
            case ast.Attribute(ast.Name("config"), key) if not hasattr(Config, key):
                yield key


def _read_when_stable(file: Path, clock: Clock) -> bytes:
    """Wait for a writer to finish. A half-written file may run, and sign anyone in or out."""
    source = file.read_bytes()
    for _ in range(_MAX_WAITS):
        if abs(clock.time() - file.stat().st_mtime) >= QUIET_SECONDS:
            return source
        clock.sleep(QUIET_SECONDS)
        before, source = source, file.read_bytes()
        if source == before:
            return source
    raise ConfigError(f"{file} is still being written.")


def _run(file: Path, source: bytes) -> ModuleType:
    """Run the file as a new module, so that two sites that load it share no globals."""
    module = ModuleType(f"_authmw_{hashlib.sha256(bytes(file)).hexdigest()[:12]}_{file.stem}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module  # dataclasses look for their module there
    # Not through the bytecode cache, which misses an edit made within the same second.
    exec(compile(source, file, "exec"), vars(module))  # noqa: S102
    return module
