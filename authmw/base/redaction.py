"""Redacting secrets from a plugin's messages and exceptions before they are logged or shown."""

import json
import re
import traceback
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from urllib.parse import quote, quote_plus

from authmw.base.errors import AuthError

MAX_LENGTH = 500


def redact(text: str, secrets: Iterable[str]) -> str:
    """Return the text as one short, printable line, with each secret replaced by ***."""
    spellings = {form for secret in secrets if secret for form in _spellings(secret)}
    shown = text[:MAX_LENGTH]
    # Find all before masking any: a typed password could overlap another secret and split it.
    hidden = {
        index
        for spelling in spellings
        for start in range(len(shown))
        if text.startswith(spelling, start)
        for index in range(start, min(start + len(spelling), len(shown)))
    }
    runs = groupby(enumerate(shown), key=lambda pair: pair[0] in hidden)
    return "".join(
        "***" if is_hidden else "".join(_printable(char) for _, char in run)
        for is_hidden, run in runs
    )


def describe(error: BaseException, secrets: Iterable[str]) -> str:
    """Say what went wrong and where. A full traceback would also print its causes, unredacted."""
    message = redact(str(error), secrets)
    if isinstance(error, AuthError):
        return message
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [one for one in frames if not re.search(r"\b(importlib|pkgutil)\b", one.filename)]
    places = " > ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in own[-6:])
    return f"{type(error).__name__}: {message}" + (f" (at {places})" if places else "")


def _printable(char: str) -> str:
    return char if char.isprintable() else repr(char)[1:-1]


def _spellings(secret: str) -> set[str]:
    data = secret.encode(errors="replace")
    quoted = (repr(secret), ascii(secret), repr(data)[1:], json.dumps(secret))
    escaped = (quote(data), quote(data, safe=""), quote_plus(data))
    return {secret, *escaped, *(form[1:-1] for form in quoted)}
