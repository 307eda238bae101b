"""The ways in which servers and applications may read a path.

Paths are as WSGI gives them: UTF-8 bytes read as latin-1.
"""

import re
import unicodedata
from collections.abc import Callable
from urllib.parse import unquote

# An ambiguous path beyond these limits is too slow to normalise, so it must meet every rule.
MAX_VARIANTS = 64
MAX_AMBIGUOUS_LENGTH = 4096
MAX_LENGTH_OF_VARIANTS = 4 * MAX_AMBIGUOUS_LENGTH

# Every application interprets a path in the same way if it has none of these.
AMBIGUOUS = re.compile(r"[^!-~]|[\\;%]|/[/.]")
_SPACE_AND_CONTROLS = "".join(map(chr, range(0x21))) + "\x7f"


def as_in_wsgi(path: str) -> str:
    return unicodedata.normalize("NFC", path).encode().decode("latin-1")


def without_mount(mount: str, path: str) -> str:
    return path.removeprefix(mount) if f"{path}/".startswith(f"{mount}/") else path


def _resolve_dots(path: str) -> str:
    kept: list[str] = []
    for segment in path.split("/")[1:]:
        if segment == "..":
            del kept[-1:]
        elif segment != ".":
            kept.append(segment)
    return "/" + "/".join(kept)


def _normalise_text(path: str) -> str:
    text = path.encode("latin-1", "ignore").decode(errors="ignore")
    segments = (segment.strip().strip(_SPACE_AND_CONTROLS) for segment in text.split("/"))
    return unicodedata.normalize("NFC", "/".join(segments)).encode().decode("latin-1")


_NORMALISERS: tuple[Callable[[str], str], ...] = (
    lambda path: path.replace("\\", "/"),
    lambda path: re.sub("//+", "/", path),
    lambda path: re.sub(";[^/]*", "", path),
    lambda path: unquote(path, "latin-1"),
    lambda path: path.replace("/./", "/"),  # wsgiref and pathlib drop these and keep ".."
    _resolve_dots,
    _normalise_text,
)


def variants(path: str) -> set[str] | None:
    """Return what any normalising steps give, in any order, or None if that is too many paths."""
    if len(path) > MAX_AMBIGUOUS_LENGTH:
        return None
    limit = min(MAX_VARIANTS, MAX_LENGTH_OF_VARIANTS // (len(path) or 1))
    found, waiting = {path}, [path]
    while waiting and len(found) <= limit:
        spelling = waiting.pop()
        new = {step(spelling) for step in _NORMALISERS} - found
        found |= new
        waiting += new
    return found if len(found) <= limit else None
