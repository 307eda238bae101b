"""Reading the text files that people save, whatever their editor did or is still doing to them."""

import codecs
import ssl
import stat
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from authmw.errors import ConfigError, Unavailable
from authmw.model import Clock

T = TypeVar("T")

MAX_BYTES = 1024 * 1024
UNDECODED = "\ufffd"

STILL_SECONDS = 0.5
MAX_WAIT_SECONDS = 2.0
_POLL_SECONDS = 0.125
# Longer than the coarsest file times, FAT's two seconds. Two edits within one tick look alike.
_TICK_SECONDS = 2.5

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark declares."""
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def decode(data: bytes, *, strict: bool = True) -> str:
    """Return the text with plain line ends, or raise ValueError. A code page is never guessed.

    Unless `strict`, bytes that cannot be decoded become `UNDECODED`.
    """
    encoding = marked_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding, "strict" if strict else "replace")
    except UnicodeDecodeError as error:
        line = _plain_lines(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise ValueError(f"line {line} is not {encoding.upper()}; save the file as UTF-8") from None
    if "\0" in text:
        raise ValueError("it holds NUL bytes, as unmarked UTF-16 does; save the file as UTF-8")
    # Files joined with cat keep a mark each. Old DOS tools end a file with Ctrl-Z.
    return _plain_lines(text.replace("\ufeff", "").rstrip("\x1a"))


def read_text(path: Path, *, strict: bool = True) -> str:
    """Return a small file's text, or raise ValueError with a sentence that names the file."""
    with _reading(path):
        return decode(_read_bytes(path, MAX_BYTES), strict=strict)


def tls_context(family: str, ca_file: Path | None) -> ssl.SSLContext:
    """Verify servers by a family's `ca_file`, or by the system's. Raises ConfigError."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        reason = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else None
        raise ConfigError(
            f"{family}.ca_file: cannot read {ca_file}: {reason or error.strerror}."
        ) from None


@dataclass(eq=False)
class Version(Generic[T]):
    """What a watched file held between two edits."""

    content: T = field(repr=False)
    data: bytes = field(repr=False)
    lost: str = field(repr=False)  # the rest of an earlier version, if this is only its start
    stamp: tuple[int, ...]
    first_seen: float
    still_for: float = 0.0  # how long it is known to have stayed the same


class WatchedFile(Generic[T]):
    """A file that is parsed anew when it changes. Faults raise Unavailable, naming `setting`.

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
        """Return what the file holds now, which may be half-written. Mostly costs one stat."""
        try:
            with _reading(self._path):
                return self._unchanged() or self._read()
        except ValueError as error:
            raise Unavailable(f"{self._setting}: {error}.") from None

    def settled(self, unless: Callable[[Version[T]], object] | None = None) -> Version[T]:
        """Wait briefly for a version that has held still, or that `unless` is content with."""
        version, waited = self.current(), 0.0
        deadline = self._clock.time() + MAX_WAIT_SECONDS
        for _ in range(int(MAX_WAIT_SECONDS / _POLL_SECONDS)):
            if version.still_for >= STILL_SECONDS or (unless and unless(version)):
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
        version.still_for = max(version.still_for, now - version.first_seen)
        return version

    def _read(self) -> Version[T]:
        with self._lock:  # threads that notice an edit together share one parse
            old, started = self._version, self._clock.time()
            stamp = self._stamp()
            data = _read_bytes(self._path, self._max_bytes)
            if old and (old.stamp, old.data) == (stamp, data):
                old.still_for = max(old.still_for, started - old.first_seen)
                return old
            seen, text = self._clock.time(), decode(data, strict=False)
            lost = _lost(old, text) if old else ""
            self._version = Version(self._parse(text), data, lost, stamp, seen)
            return self._version

    def _stamp(self) -> tuple[int, ...]:
        found = self._path.stat()
        if not stat.S_ISREG(found.st_mode):
            raise ValueError("it is not a regular file")  # opening a pipe would hang
        return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def _lost(old: Version[T], text: str) -> str:
    earlier = decode(old.data, strict=False).rstrip(UNDECODED)
    # A file that is growing back is still measured against what it was before it shrank.
    whole = earlier + old.lost if len(text) >= len(earlier) else earlier
    start = text.rstrip(UNDECODED)  # a cut may fall inside a character
    return whole[len(start) :] if whole.startswith(start) else ""


def _plain_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    with path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise ValueError(f"it is larger than {max_bytes} bytes")
    return data


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None
