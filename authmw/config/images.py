"""Reading an image file, whose type is told by its content and not by its name."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from authmw.files.textfile import MAX_BYTES, read_bytes, reading

_SIGNATURES = {
    "image/png": rb"\x89PNG\r\n\x1a\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF.{4}WEBP",
}
_SVG_ROOT = "{http://www.w3.org/2000/svg}svg"  # browsers draw nothing without the namespace


class Image(NamedTuple):
    content_type: str
    data: bytes


def read_image(path: Path) -> Image:
    """Raises ValueError with a sentence that names the file."""
    with reading(path):
        data = read_bytes(path, MAX_BYTES)
    for content_type, signature in _SIGNATURES.items():
        if re.match(signature, data, re.DOTALL):
            return Image(content_type, data)
    with suppress(ElementTree.ParseError, LookupError, ValueError):  # or an unknown encoding
        if ElementTree.fromstring(data).tag == _SVG_ROOT:  # noqa: S314 (the site's own file)
            return Image("image/svg+xml", data)
    raise ValueError(f"{path} is not a PNG, JPEG, GIF, WebP or SVG image")
