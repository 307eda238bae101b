"""Normalizing invisible and look-alike (confusable) characters in pasted settings and names."""

import re
import unicodedata
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

JOINERS = "\u200c\u200d"  # Persian and Indic spelling needs these two format characters

# Unicode's Default_Ignorable_Code_Point, the blank Braille pattern, and non-space controls.
_INVISIBLE = re.compile(
    "[\x00-\x08\x0e-\x1f\x7f-\x9f\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f"
    "\u200b-\u200f\u202a-\u202e\u2060-\u206f\u2800\u3164\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufffc"
    "\U0001bca0-\U0001bca3\U0001d173-\U0001d17a\U000e0000-\U000e0fff]"
)
_SELECTORS = re.compile("[\u180b-\u180f\ufe00-\ufe0f\U000e0020-\U000e01ef]")  # and emoji tags
_FIRST_JOINING_SCRIPT = "\u0600"  # Latin, Greek, Cyrillic and Hebrew come before it
_VIRAMA = 9  # a combining class
_KEYCAP = "\u20e3"

_PUNCTUATION = {
    ord(char): plain
    for plain, chars in {
        "'": "\u2018\u2019\u201a\u201b\u2032\u2039\u203a\xb4",
        '"': "\u201c\u201d\u201e\u201f\u2033\xab\xbb",
        "-": "\u2010\u2011\u2012\u2013\u2014\u2015\u2212",
        "/": "\u2044\u2215",
        ",": "\u060c\u3001",
    }.items()
    for char in chars
}
# The Cyrillic and Greek letters that most fonts draw as Latin ones.
_LETTERS = str.maketrans(
    "\u0430\u0441\u0435\u0456\u0458\u043e\u0440\u0455\u0445\u0443\u03bf"
    "\u0410\u0412\u0421\u0415\u041d\u0406\u041a\u041c\u041e\u0420\u0422\u0425"
    "\u0391\u0392\u0395\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a7\u03a5\u0396",
    "aceijopsxyoABCEHIKMOPTXABEHIKMNOPTXYZ",
)
_ESCAPES = re.compile("(?:%[0-9A-Fa-f]{2})+")
_SPACE_AND_QUOTES = " \"'`"


def as_it_looks(text: str) -> str:
    """Return the text as a reader would retype it, so that it matches. Other scripts are kept."""
    if text.isascii() and text.isprintable() and "%" not in text:
        return text
    text = _INVISIBLE.sub(_keep_if_needed, _ESCAPES.sub(_unescaped, text))
    return re.sub(r"[^\W\d_]+", _in_latin, "".join(map(_in_ascii, text)))


def name_as_it_looks(name: str) -> str:
    """Normalize a name like `as_it_looks`, and strip the quotes and spaces around it."""
    return as_it_looks(name).strip(_SPACE_AND_QUOTES)


def paths_as_they_look(path: str) -> list[str]:
    """Normalize a path, splitting it if it holds several, and strip each segment."""
    paths = re.split(rf"[,{_SPACE_AND_QUOTES}](?=/)", as_it_looks(path))
    segments = ([part.strip(f",{_SPACE_AND_QUOTES}") for part in one.split("/")] for one in paths)
    return ["/" + "/".join(filter(None, parts)) for parts in segments]


def without_invisible(value: Any) -> Any:
    """Remove invisible characters from strings that are otherwise ASCII, also in collections."""
    if isinstance(value, str):
        visible = _INVISIBLE.sub("", value)
        # Never reduce a value to nothing, since an empty setting could disable a rule.
        return visible if visible.strip() and visible.isascii() else value
    if type(value) is dict:
        return {without_invisible(key): without_invisible(one) for key, one in value.items()}
    if type(value) in (tuple, list, set, frozenset):
        return type(value)(map(without_invisible, value))
    return value


def _keep_if_needed(match: re.Match[str]) -> str:
    """Keep an invisible character that Persian, Indic, Mongolian, Han or emoji text needs."""
    text, at, char = match.string, match.start(), match[0]
    before, after = text[at - 1 : at], text[at + 1 : at + 2]
    if before < _FIRST_JOINING_SCRIPT and after != _KEYCAP:
        return ""
    # A joiner at the end of a word joins nothing, except after a virama, as in Malayalam.
    joins = not after.isascii() or unicodedata.combining(before or " ") == _VIRAMA
    return char if _SELECTORS.match(char) or (char in JOINERS and joins) else ""


def _unescaped(match: re.Match[str]) -> str:
    with suppress(UnicodeError):
        text = unquote(match[0], errors="strict")
        if as_it_looks(text.replace("%", "")) != text.replace("%", ""):
            return text
    return match[0]


def _in_ascii(char: str) -> str:
    plain = " " if char.isspace() else unicodedata.normalize("NFKC", char.translate(_PUNCTUATION))
    return plain if plain.isascii() else char


def _in_latin(word: re.Match[str]) -> str:
    latin = word[0].translate(_LETTERS)
    return latin if latin.isascii() and any(map(str.isascii, word[0])) else word[0]
