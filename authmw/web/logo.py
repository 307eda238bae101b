"""Serving the `logo` file. It needs no database, so the pages of an outage show it too."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from authmw.config.images import read_image
from authmw.web.reply import LOCKED_DOWN, Headers, Reply

LOGO = "/logo"
CACHE_SECONDS = 86400
# An SVG that is opened by its URL is a document. The sandbox gives it no script and no origin.
_POLICY = f"{LOCKED_DOWN}; style-src 'unsafe-inline'; img-src data:; sandbox"


class Logo:
    def __init__(self, file: Path) -> None:
        self._image = read_image(file)
        # A new file gets a new URL, so that no browser shows the old one from its cache.
        self.route = f"{LOGO}?v={hashlib.sha256(self._image.data).hexdigest()[:12]}"

    def reply(self) -> Reply:
        return _ImageReply(*self._image)


class _ImageReply(Reply):
    """Unlike a page, it is not text, and it is the same for everyone."""

    def __init__(self, content_type: str, data: bytes) -> None:
        super().__init__(200, "", content_type, _POLICY)
        self._data = data

    def parts(self) -> tuple[Headers, Iterable[bytes]]:
        headers = [
            ("Content-Type", self.content_type),
            ("Content-Length", str(len(self._data))),
            ("Content-Security-Policy", self.policy),
            ("Cache-Control", f"max-age={CACHE_SECONDS}"),
            ("X-Content-Type-Options", "nosniff"),
        ]
        return headers, [self._data]
