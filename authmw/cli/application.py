"""`--app`: importing an application and finding the middleware in it."""

import logging
import pkgutil
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from authmw.app.build import Core
from authmw.base.errors import AuthError, ConfigError
from authmw.base.redaction import describe
from authmw.cli.layers import LINKS, Stack, stack_of
from authmw.core.methods.removed import IN_COMMAND
from authmw.middleware import AuthMiddleware

_ADDRESS = re.compile(r"(?P<module>[\w.]+?)(?:\.py)?(?::(?P<attr>[\w.]+)(?P<call>\(\))?)?")


def load_application(address: str, even_if_refused: bool) -> tuple[Core, Stack | None]:
    """Return the middleware's core, and where it stands among the layers.

    `address` is `module`, `module:attr` or `module:factory()`.
    """
    match = _ADDRESS.fullmatch(address)
    if not match:
        raise ConfigError("--app: expected module:attribute or module:factory(), as in site:app.")
    sys.path.insert(0, str(Path.cwd()))
    try:
        with _without_advice(), _serving_nobody():
            found = pkgutil.resolve_name(f"{match['module']}:{match['attr'] or ''}")
            application = found() if match["call"] else found
    except AuthError as error:
        if even_if_refused and (core := _refused_core(error)):
            return core, None
        raise
    except (Exception, SystemExit) as error:
        raise ConfigError(f"--app: cannot load {address}: {describe(error, ())}") from None
    stack = stack_of(application)
    if stack is None:
        raise ConfigError(
            f"--app: found no AuthMiddleware in {address}, nor through .{', .'.join(LINKS)}. "
            "Name the middleware itself, or write a factory as module:factory()."
        )
    return stack.middleware._core, stack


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


@contextmanager
def _serving_nobody() -> Iterator[None]:
    before = IN_COMMAND.set(True)
    try:
        yield
    finally:
        IN_COMMAND.reset(before)


def _refused_core(error: AuthError) -> Core | None:
    """Return the core of a middleware that would not start, for the commands that mend that."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if isinstance(middleware := frame.f_locals.get("self"), AuthMiddleware):
            return getattr(middleware, "_core", None)
    return None
