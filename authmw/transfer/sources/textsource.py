"""Reads an import's text file or standard input in one pass, and detects its encoding."""

import codecs
import io
import logging
import sys
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from authmw.base.errors import ConfigError
from authmw.files.textfile import STRAY_BYTE, as_cp1252, marked_encoding
from authmw.transfer.sources.cp1252 import looks_western
from authmw.transfer.sources.filekinds import unsupported_format

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

log = logging.getLogger("authmw.import")

STANDARD_INPUT = "-"
MAX_LINE_LENGTH = 1024 * 1024

_HEAD_BYTES = 4096
_HINT = "Save the file as UTF-8, or name its encoding, as in --encoding cp1250."


class TextSource:
    """Bytes that are not UTF-8 stay in `lines()` as surrogates, until `decoded()` checks them.

    So a code page matters only in the values that are used, and not in a comment or a spare column.
    """

    def __init__(self, source: str, encoding: str | None = None) -> None:
        self._source = source
        self._encoding = _codec_name(encoding) if encoding else None
        self._first_utf8 = self._first_guessed = 0
        self._logged: set[str] = set()
        self.name = "standard input" if source == STANDARD_INPUT else source

    def lines(self, max_length: int = MAX_LINE_LENGTH) -> Generator[str, None, None]:
        """Yield each line, ending in a plain line feed if it ended in any line break."""
        try:
            with self._open() as file:
                head = file.read(_HEAD_BYTES)
                self._detect_format(head)
                whole = io.BufferedReader(_PrefixedStream(head, file))
                with io.TextIOWrapper(whole, self._encoding or "utf-8", "surrogateescape") as text:
                    yield from self._checked(text, max_length)
        except OSError as error:
            raise ConfigError(f"Cannot read {self.name}: {error.strerror}.") from None
        except UnicodeError:
            raise self.error(f"it is cut short, or is not {self._encoding}. {_HINT}") from None

    def decoded(self, value: str, line: int, *, is_password: bool = False) -> str:
        """Return a value decoded, or raise ConfigError if its encoding is uncertain."""
        if value.isascii():
            return value
        if self._encoding:
            self._require_declared(value, line, self._encoding)
        elif STRAY_BYTE.search(value):
            value = self._guessed(value, line, is_password)
        else:
            self._first_utf8 = self._first_utf8 or line
        if self._first_utf8 and self._first_guessed:
            raise self.error(
                f"it mixes encodings: line {self._first_utf8} has UTF-8, and line "
                f"{self._first_guessed} has text that is not. Save all of it as UTF-8, or import "
                "each part by itself, with --encoding."
            )
        return value

    def decoded_leniently(self, value: str) -> str:
        """Return U+FFFD where `decoded` would raise. It has no say in the file's encoding."""
        if value.isascii():
            return value
        if self._encoding:
            is_wrong = STRAY_BYTE.search(value) or _is_really_utf8(value, self._encoding)
            return "\ufffd" if is_wrong else value
        if not STRAY_BYTE.search(value):
            return value
        return guess if looks_western(guess := as_cp1252(value)) else "\ufffd"

    def error(self, sentence: str, line: int | None = None) -> ConfigError:
        return ConfigError(f"{self.name}{f', line {line}' if line else ''}: {sentence}")

    def warn(self, sentence: str) -> None:
        log.warning("%s: %s", self.name, sentence)

    def warn_once(self, warning: str, line: int) -> None:
        if warning not in self._logged:
            self._logged.add(warning)
            self.warn(f"{warning} (first on line {line}).")

    def advise(self, advice: str) -> None:
        """Log once how to fix refused rows. The command shows this below them."""
        if advice not in self._logged:
            self._logged.add(advice)
            log.warning("%s: %s", self.name, advice, extra={"is_advice": True})

    def _open(self) -> AbstractContextManager[BinaryIO]:
        if self._source == STANDARD_INPUT:
            return nullcontext(sys.stdin.buffer)
        return Path(self._source).open("rb")

    def _detect_format(self, head: bytes) -> None:
        if self._encoding in (None, "utf-16"):
            self._encoding = _unmarked_utf16(head[:512]) or self._encoding
        self._encoding = marked_encoding(head) or self._encoding
        if kind := unsupported_format(head, self._encoding or "utf-8"):
            raise self.error(f"it is {kind}.")

    def _checked(self, text: io.TextIOWrapper, max_length: int) -> Iterator[str]:
        for number, line in enumerate(iter(lambda: text.readline(max_length + 1), ""), 1):
            if len(line) > max_length:
                raise self.error(f"it is longer than {max_length} characters.", number)
            if "\0" in line:
                raise self.error(f"it holds NUL bytes, so is damaged or not text. {_HINT}", number)
            # Files joined with cat keep a BOM each. Old DOS tools end a file with Ctrl-Z.
            yield line.lstrip("\ufeff").rstrip("\x1a")

    def _require_declared(self, value: str, line: int, encoding: str) -> None:
        if STRAY_BYTE.search(value):
            raise self.error(f"it is not {encoding}. {_HINT}", line)
        if _is_really_utf8(value, encoding):
            raise self.error(
                f"it is UTF-8, not {encoding}. Leave out --encoding, or, if the file mixes the "
                "two, save all of it as UTF-8.",
                line,
            )

    def _guessed(self, value: str, line: int, is_password: bool) -> str:
        if is_password:  # nobody would see a wrong guess, and its owner could not sign in
            raise self.error(f"the password is not UTF-8, and is never guessed at. {_HINT}", line)
        guess = as_cp1252(value)
        if not looks_western(guess):
            raise self.error(f"it is not UTF-8, and may not be Windows-1252 either. {_HINT}", line)
        if not self._first_guessed:
            self._first_guessed = line
            self.warn(
                f"line {line} is not UTF-8, so the file is read as Windows-1252. "
                "If names come out wrong, give --encoding."
            )
        return guess


class _PrefixedStream(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot be rewound."""

    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head = io.BytesIO(head)
        self._rest = rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        data = self._head.read(len(view)) or self._rest.read(len(view))
        view[: len(data)] = data
        return len(data)


def _is_really_utf8(value: str, encoding: str) -> bool:
    """Text in a one-byte code page is almost never valid UTF-8 by chance."""
    data = value.encode(encoding, "replace")
    return len(data) == len(value) and not STRAY_BYTE.search(data.decode(errors="surrogateescape"))


def _codec_name(encoding: str) -> str:
    try:
        "a".encode(encoding)  # the lookup alone would also take base64 and its like
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise ConfigError(
            f"There is no encoding {encoding!r}. Usual ones are utf-8, cp1252 (Western), "
            "cp1250 (Central European), cp1251 (Cyrillic) and mac-roman."
        ) from None


def _unmarked_utf16(head: bytes) -> str | None:
    """In UTF-16 every ASCII character has a NUL, always on the same side."""
    before, after = head[0::2].count(0), head[1::2].count(0)
    if max(before, after) <= max(len(head) // 8, 4 * min(before, after)):
        return None
    return "utf-16-be" if before > after else "utf-16-le"
