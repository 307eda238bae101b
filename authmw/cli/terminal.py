"""Terminal output: messages, with control characters escaped."""

import dataclasses
import re
import sys
from datetime import UTC, datetime
from typing import TextIO

import click

from authmw.app.discovery import folders
from authmw.config.settings import Settings
from authmw.i18n.languages import ENGLISH, Languages, Translator

# A URL that was typed in the wrong place comes back in a message, perhaps tidied as a path.
_URL_PASSWORD = re.compile(r"(:/+[^\s:/]*:)(?:\S*|[^@\n]*)(?=@)|([?&]\w*pass\w*=)[^\s&'\"]+")

id_type = click.IntRange(1, 2**63 - 1)


def is_interactive() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def say(line: str = "") -> None:
    print(printable(line, sys.stdout), flush=True)


def complain(message: str) -> None:
    """Write an error, a warning or a notice to stderr."""
    for line in without_passwords(message).split("\n"):
        click.echo(printable(line, sys.stderr), err=True)


def without_passwords(text: str) -> str:
    return _URL_PASSWORD.sub(r"\1\2***", text)


def printable(text: str, stream: TextIO) -> str:
    """Escape control characters, and letters that the stream cannot encode."""
    if not text.isprintable():
        text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def english(settings: Settings) -> Translator:
    """Return a translator for English, the language of all command output."""
    return Languages(dataclasses.replace(settings, language=ENGLISH), folders()).translator()


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def timestamp(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
