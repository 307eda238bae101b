"""Reading hand-edited files: encodings, byte-order marks, line ends, and CA certificates."""

import codecs
import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from authmw.base.errors import ConfigError

MAX_BYTES = 1024 * 1024
UNDECODED = "\ufffd"
STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as the error handler "surrogateescape" keeps one

_HEAD_BYTES = 512

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark declares."""
    return next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)


def decode(data: bytes, *, strict: bool = True) -> str:
    """Return the text with plain line ends, or raise ValueError. A code page is never guessed.

    Unless `strict`, bytes that cannot be decoded become `UNDECODED`.
    """
    encoding = marked_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding, "strict" if strict else "replace")
    except UnicodeDecodeError as error:
        line = _unix_newlines(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise ValueError(f"line {line} is not {encoding.upper()}; save the file as UTF-8") from None
    if "\0" in text:
        raise ValueError("it holds NUL bytes, as UTF-16 without a BOM does; save the file as UTF-8")
    # Files joined with cat keep a mark each. Old DOS tools end a file with Ctrl-Z.
    return _unix_newlines(text.replace("\ufeff", "").rstrip("\x1a"))


def read_text(path: Path, *, strict: bool = True) -> str:
    """Return a small file's text, or raise ValueError with a sentence that names the file."""
    with reading(path):
        return decode(read_bytes(path, MAX_BYTES), strict=strict)


def read_entries(path: Path) -> list[str]:
    """Return a file's non-blank lines, stripped. Raises ValueError, also if there are none.

    Lists of leaked passwords hold arbitrary bytes, so a badly encoded line must not affect others.
    """
    with reading(path):
        data = read_bytes(path, MAX_BYTES)
        if marked_encoding(data) in (None, "utf-8"):
            if b"\0" in data[:_HEAD_BYTES]:
                raise ValueError("it is compressed, or UTF-16 without a BOM; save it as UTF-8")
            data = _as_utf8(data.replace(b"\0", b""))
        lines = decode(data, strict=False).split("\n")
    if entries := list(filter(None, map(str.strip, lines))):
        return entries
    raise ValueError(f"{path} is empty")


def as_cp1252(text: str) -> str:
    """Decode text again as Windows-1252 if it has any bytes that were not valid UTF-8."""
    if not STRAY_BYTE.search(text):
        return text
    return text.encode(errors="surrogateescape").decode("cp1252", "replace")


def _as_utf8(data: bytes) -> bytes:
    """Convert each line that is not UTF-8 from Windows-1252."""
    lines = _unix_newlines(data.decode(errors="surrogateescape").replace("\ufeff", "")).split("\n")
    return "\n".join([line if line.isascii() else as_cp1252(line) for line in lines]).encode()


def tls_context(family: str, ca_file: Path | None) -> ssl.SSLContext:
    """Return a TLS context that trusts `ca_file`, or else the system's CAs. Raises ConfigError."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        reason = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else None
        raise ConfigError(
            f"{family}.ca_file: cannot read {ca_file}: {reason or error.strerror}."
        ) from None


def _unix_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    with path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise ValueError(f"it is larger than {max_bytes} bytes")
    return data


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None
