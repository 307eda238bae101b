"""Reloading a file that is edited while the site runs, without trusting a half-written version."""

import stat
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from authmw.base.errors import Unavailable
from authmw.base.model import Clock
from authmw.files.textfile import UNDECODED, decode, read_bytes, reading

T = TypeVar("T")

SETTLE_SECONDS = 0.5
MAX_WAIT_SECONDS = 2.0
_POLL_SECONDS = 0.125
# Longer than the coarsest file timestamps (FAT: two seconds). Edits within one tick share a time.
_TICK_SECONDS = 2.5


@dataclass(eq=False)
class Version(Generic[T]):
    """What a watched file held between two edits."""

    content: T = field(repr=False)
    data: bytes = field(repr=False)
    cut_off: str = field(repr=False)  # the missing end, if an earlier version was truncated
    stamp: tuple[int, ...]
    first_seen: float
    still_for: float = 0.0  # how long it is known to have stayed the same

    def mark_unchanged(self, now: float) -> None:
        self.first_seen = min(self.first_seen, now)  # the clock may have been set back
        self.still_for = max(self.still_for, now - self.first_seen)


class WatchedFile(Generic[T]):
    """A file that is parsed again when it changes. Errors raise Unavailable, naming `setting`.

    File times are only compared with each other, since a file server has a clock of its own.
    """

    def __init__(
        self, setting: str, path: Path, parse: Callable[[str], T], clock: Clock, max_bytes: int
    ) -> None:
        self._setting = setting
        self._path = path
        self._parse = parse
        self._clock = clock
        self._max_bytes = max_bytes
        self._lock = threading.Lock()
        self._version: Version[T] | None = None

    def current(self) -> Version[T]:
        """Return the current version, which may be half-written. Usually costs one stat call."""
        try:
            with reading(self._path):
                return self._unchanged() or self._read()
        except ValueError as error:
            raise Unavailable(f"{self._setting}: {error}.") from None

    def settled(self, unless: Callable[[Version[T]], object] | None = None) -> Version[T]:
        """Wait briefly for a version that has stopped changing, or that `unless` accepts."""
        version, waited = self.current(), 0.0
        deadline = self._clock.time() + MAX_WAIT_SECONDS
        for _ in range(int(MAX_WAIT_SECONDS / _POLL_SECONDS)):
            if version.still_for >= SETTLE_SECONDS or (unless and unless(version)):
                return version
            if waited == 0 and self._clock.time() > deadline:
                break  # a large file's versions take long to parse
            self._clock.sleep(_POLL_SECONDS)
            earlier, version = version, self.current()
            waited = waited + _POLL_SECONDS if version is earlier else 0.0
            version.still_for = max(version.still_for, waited)
        raise Unavailable(f"{self._setting}: {self._path} keeps changing.")

    def _unchanged(self) -> Version[T] | None:
        version, now = self._version, self._clock.time()
        if version is None or version.still_for < _TICK_SECONDS or version.stamp != self._stamp():
            return None
        version.mark_unchanged(now)
        return version

    def _read(self) -> Version[T]:
        with self._lock:  # threads that notice an edit together share one parse
            old, started = self._version, self._clock.time()
            stamp = self._stamp()
            data = read_bytes(self._path, self._max_bytes)
            if old and (old.stamp, old.data) == (stamp, data):
                old.mark_unchanged(started)
                return old
            seen, text = self._clock.time(), decode(data, strict=False)
            cut_off = _truncated_part(old, text) if old else ""
            self._version = Version(self._parse(text), data, cut_off, stamp, seen)
            return self._version

    def _stamp(self) -> tuple[int, ...]:
        found = self._path.stat()
        if not stat.S_ISREG(found.st_mode):
            raise ValueError("it is not a regular file")  # opening a pipe would hang
        return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def _truncated_part(old: Version[T], text: str) -> str:
    earlier = decode(old.data, strict=False).rstrip(UNDECODED)
    # A file that is being rewritten is still compared with its content before the truncation.
    whole = earlier + old.cut_off if len(text) >= len(earlier) else earlier
    start = text.rstrip(UNDECODED)  # a cut may fall inside a character
    return whole[len(start) :] if whole.startswith(start) else ""
