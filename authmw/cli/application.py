"""`--app`: importing an application and finding the middleware in it."""

import logging
import pkgutil
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from authmw.core.redaction import describe
from authmw.errors import AuthError, ConfigError
from authmw.middleware import AuthMiddleware
from authmw.wiring import Core

MAX_WRAPPERS = 200

_ADDRESS = re.compile(r"(?P<module>[\w.]+?)(?:\.py)?(?::(?P<attr>[\w.]+)(?P<call>\(\))?)?")
_LINKS = ("wsgi_app", "app", "application", "wsgi", "server")  # the last two: Bottle and Dash


def core_of(address: str, even_if_refused: bool) -> Core:
    """Return the core of the middleware in `module`, `module:attr` or `module:factory()`."""
    match = _ADDRESS.fullmatch(address)
    if not match:
        raise ConfigError("--app: expected module:attribute or module:factory(), as in site:app.")
    sys.path.insert(0, str(Path.cwd()))
    try:
        with _without_advice():
            found = pkgutil.resolve_name(f"{match['module']}:{match['attr'] or ''}")
            application = found() if match["call"] else found
    except AuthError as error:
        if even_if_refused and (core := _refused_core(error)):
            return core
        raise
    except (Exception, SystemExit) as error:
        raise ConfigError(f"--app: cannot load {address}: {describe(error, ())}") from None
    middleware = _unwrap(application)
    if middleware is None:
        raise ConfigError(
            f"--app: found no AuthMiddleware in {address}, nor through .{', .'.join(_LINKS)}. "
            "Name the middleware itself, or write a factory as module:factory()."
        )
    return middleware._core


@contextmanager
def _without_advice() -> Iterator[None]:
    """Start-up's warnings are for a server's log: `user add` would be told to add a user."""

    def is_fault(record: logging.LogRecord) -> bool:
        return record.levelno > logging.WARNING

    log = logging.getLogger("authmw")
    log.addFilter(is_fault)
    try:
        yield
    finally:
        log.removeFilter(is_fault)


def _unwrap(application: object) -> AuthMiddleware | None:
    """Return the outermost middleware. The search is bounded, as wrappers may form a ring."""
    layers = [application]
    for layer in layers:
        if isinstance(layer, AuthMiddleware):
            return layer
        for link in _LINKS:
            with suppress(Exception):  # a proxy may raise anything outside a request
                inner = getattr(layer, link)
                if len(layers) < MAX_WRAPPERS and not any(inner is seen for seen in layers):
                    layers.append(inner)
    return None


def _refused_core(error: AuthError) -> Core | None:
    """Return the core of a middleware that would not start, for the commands that mend that."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if isinstance(middleware := frame.f_locals.get("self"), AuthMiddleware):
            return getattr(middleware, "_core", None)
    return None
