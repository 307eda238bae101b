"""`--app`: importing an application and finding the middleware in it."""

import logging
import pkgutil
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from authmw.app.adapter import Adapter
from authmw.app.layers import LINKS, Stack, stack_of
from authmw.app.runtime import Runtime
from authmw.base.errors import AuthError, ConfigError
from authmw.base.logs import log
from authmw.base.redaction import describe
from authmw.core.methods.removed import IN_COMMAND

_APP_SPEC = re.compile(r"(?P<module>[\w.]+?)(?:\.py)?(?::(?P<attr>[\w.]+)(?P<call>\(\))?)?")


def load_application(spec: str, even_if_refused: bool) -> tuple[Runtime, Stack | None]:
    """Load `module`, `module:attr` or `module:factory()`; return its runtime and layers."""
    match = _APP_SPEC.fullmatch(spec)
    if not match:
        raise ConfigError("--app: expected module:attribute or module:factory(), as in site:app.")
    sys.path.insert(0, str(Path.cwd()))
    stack = None
    try:
        with _hiding_warnings(), _in_command():
            found = pkgutil.resolve_name(f"{match['module']}:{match['attr'] or ''}")
            application = found() if match["call"] else found
            if stack := stack_of(application):
                stack.middleware._startup.begin()  # which `add_middleware` puts off
    except AuthError as error:
        runtime = stack.middleware._runtime if stack else _refused_runtime(error)
        if even_if_refused and runtime:
            return runtime, stack
        raise
    except (Exception, SystemExit) as error:
        raise ConfigError(f"--app: cannot load {spec}: {describe(error, ())}") from None
    if stack is None:
        raise ConfigError(
            f"--app: found no AuthMiddleware in {spec}, nor through .{', .'.join(LINKS)}. "
            "Name the middleware itself, or write a factory as module:factory()."
        )
    return stack.middleware._runtime, stack


@contextmanager
def _hiding_warnings() -> Iterator[None]:
    """Hide start-up's warnings, which are for servers: `user add` would be told to add a user."""

    def is_error(record: logging.LogRecord) -> bool:
        return record.levelno > logging.WARNING

    log.addFilter(is_error)
    try:
        yield
    finally:
        log.removeFilter(is_error)


@contextmanager
def _in_command() -> Iterator[None]:
    before = IN_COMMAND.set(True)
    try:
        yield
    finally:
        IN_COMMAND.reset(before)


def _refused_runtime(error: AuthError) -> Runtime | None:
    """Return the runtime of a middleware whose constructor raised, for commands that repair it."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if isinstance(middleware := frame.f_locals.get("self"), Adapter):
            return getattr(middleware, "_runtime", None)
    return None
