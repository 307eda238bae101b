"""Plugin discovery: by drop-in file, entry point, `module:Class`, class or instance."""

import inspect
import pkgutil
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from authmw.base.errors import ConfigError, suggestion
from authmw.base.model import Clock
from authmw.base.names import is_method_name
from authmw.base.redaction import describe
from authmw.core.loading import dropin
from authmw.core.loading.dropin import DropInPlugin
from authmw.core.loading.plugin import Plugin

ENTRY_POINTS = "authmw.plugins"

Code = Plugin | DropInPlugin


def available(plugin_dir: Path | None) -> dict[str, str]:
    """Return each plugin's source, by name. A drop-in file overrides an entry point."""
    points = entry_points(group=ENTRY_POINTS)
    installed = {point.name: f"{point.module}:{point.attr or ''}" for point in points}
    return installed | {name: str(file) for name, file in dropin.files_in(plugin_dir).items()}


def find(spec: object, plugin_dir: Path | None, clock: Clock = time) -> Code:
    """Return the plugin for one entry of the `method` setting. Raises ConfigError."""
    if isinstance(spec, Plugin):
        return spec
    if isinstance(spec, type):
        return _loading(spec.__name__, lambda: _instance(spec))
    if not isinstance(spec, str):
        raise ConfigError(
            f"method: expected a name or an authmw.Plugin, not a {type(spec).__name__}."
        )
    if file := dropin.files_in(plugin_dir).get(spec):
        return _loading(spec, partial(dropin.load, spec, file, clock))
    known = available(plugin_dir)
    if ":" not in spec and spec not in known:
        hint = suggestion(spec, known) or f" There are: {', '.join(sorted(known))}."
        raise ConfigError(f"method: no method is named {spec!r}.{hint}")
    return _loading(spec, lambda: _instance(pkgutil.resolve_name(known.get(spec, spec))))


def name_of(plugin: Code) -> str:
    """Return the name of a plugin that was given as an instance or a class."""
    derived = type(plugin).__name__.lstrip("_").removesuffix("Plugin").lower()
    name = getattr(plugin, "name", None) or derived
    if not is_method_name(name):
        raise ConfigError(
            f"method: give {type(plugin).__name__} a `name` of letters, digits, '_' or '-'."
        )
    return name


def _instance(found: Any) -> Plugin:
    if isinstance(found, Plugin):
        return found
    if not (isinstance(found, type) and issubclass(found, Plugin)):
        raise ConfigError("it is not a subclass of authmw.Plugin.")
    if inspect.isabstract(found):
        raise ConfigError(f"it must define {', '.join(sorted(found.__abstractmethods__))}().")
    return found()


def _loading(label: str, load: Callable[[], Code]) -> Code:
    try:
        return load()
    except (Exception, SystemExit) as error:
        raise ConfigError(f"method: {label} cannot be loaded: {describe(error, ())}") from None
