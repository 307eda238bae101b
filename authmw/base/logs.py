"""authmw's loggers, and the rate limit that keeps a flood of requests from filling the log."""

import atexit
import logging
import os
import threading
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from authmw.base.errors import Unavailable

log = logging.getLogger("authmw")
event_log = logging.getLogger("authmw.events")

PERIOD_SECONDS = 60
MAX_REPEATS = 20  # of one line in a period
MAX_SIMILAR = 200  # of warnings or errors that differ only in their details
_MAX_KEYS = 5000  # for lines below a warning, which have no limit on their variety

# For a record's `extra`. In the two limits, SAME replaces its text and SIMILAR its call site.
UNLIMITED, SAME, SIMILAR = "authmw_unlimited", "authmw_same", "authmw_similar"


@contextmanager
def logging_outage(consequence: str) -> Iterator[None]:
    """Log and suppress Unavailable, for a write that is not essential to the request."""
    try:
        yield
    except Unavailable as error:
        log.warning("%s %s", consequence, error, extra={SIMILAR: consequence})


class _RateLimit(logging.Filter):
    """Drops the lines over a limit, and says how many with the first line after the period."""

    def __init__(self, logger: logging.Logger) -> None:
        super().__init__()
        self._forget()
        logger.addFilter(self)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget)

    def _forget(self) -> None:
        self._lock = threading.RLock()  # a signal handler may log
        self._period_end = 0.0
        self._passed: Counter[Hashable] = Counter()
        self._dropped: dict[Hashable, tuple[int, logging.LogRecord]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if hasattr(record, UNLIMITED):
            return True
        if not 0 < self._period_end - record.created <= PERIOD_SECONDS + 1:
            self.reset(record.created + PERIOD_SECONDS)
        similar = getattr(record, SIMILAR, (record.pathname, record.lineno))
        same = (similar, hash(getattr(record, SAME, None) or _text_of(record)))
        with self._lock:
            passed, is_warning = self._passed, record.levelno >= logging.WARNING
            if passed[same] < MAX_REPEATS and not (is_warning and passed[similar] >= MAX_SIMILAR):
                passed[similar] += 1
                if is_warning or same in passed or len(passed) < _MAX_KEYS:
                    passed[same] += 1
                return True
            count = self._dropped.get(similar, (0,))[0]
            self._dropped[similar] = count + 1, record
        if not count:
            self._say(record, "Further lines like this one are left out for up to a minute: %s")
        return False

    def reset(self, period_end: float = 0.0) -> None:
        with self._lock:
            dropped, self._dropped = self._dropped, {}
            self._period_end, self._passed = period_end, Counter()
        for count, last in dropped.values():
            self._say(last, f"Lines left out: {count}. The last was: %s")

    def _say(self, about: logging.LogRecord, message: str) -> None:
        # Never to `event_log`, whose handlers may rely on each record's `event`.
        log.log(about.levelno, message, _text_of(about), extra={UNLIMITED: True})


def _text_of(record: logging.LogRecord) -> str:
    try:
        return record.getMessage()
    except (KeyError, TypeError, ValueError):  # a plugin's mistake, which the handler reports
        return str(record.msg)


_LIMITS = (_RateLimit(log), _RateLimit(event_log))


@atexit.register
def reset_limits() -> None:
    """Say how many lines were left out, and start counting again."""
    for limit in _LIMITS:
        limit.reset()
