"""authmw's logger."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from authmw.base.errors import Unavailable

log = logging.getLogger("authmw")


@contextmanager
def logging_outage(consequence: str) -> Iterator[None]:
    """Log and suppress Unavailable, for a write that is not essential to the request."""
    try:
        yield
    except Unavailable as error:
        log.warning("%s %s", consequence, error)
