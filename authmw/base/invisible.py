"""Reading text as it looks. Web pages and word processors leave characters in it that do not show.

A setting with one of them looks right and matches nothing.
"""

import re
import unicodedata
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

# Unicode's Default_Ignorable_Code_Point, the blank Braille pattern, and controls but white space.
_INVISIBLE = re.compile(
    "[\x00-\x08\x0e-\x1f\x7f-\x9f\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f"
    "\u200b-\u200f\u202a-\u202e\u2060-\u206f\u2800\u3164\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufffc"
    "\U0001bca0-\U0001bca3\U0001d173-\U0001d17a\U000e0000-\U000e0fff]"
)
_JOINERS = "\u200c\u200d"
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
_AROUND = " \"'`"


def as_it_looks(text: str) -> str:
    """Return what someone would type who reads the text. Spelling in other scripts is kept."""
    if text.isascii() and text.isprintable() and "%" not in text:
        return text
    text = _INVISIBLE.sub(_if_spelling, _ESCAPES.sub(_unescaped, text))
    return re.sub(r"[^\W\d_]+", _in_latin, "".join(map(_in_ascii, text)))


def name_as_it_looks(name: str) -> str:
    """The same for a name, which also loses the quotes and spaces around it."""
    return as_it_looks(name).strip(_AROUND)


def paths_as_they_look(path: str) -> list[str]:
    """The same for a path. It may turn out to be several, and no segment is left padded."""
    paths = re.split(rf"[,{_AROUND}](?=/)", as_it_looks(path))
    segments = ([part.strip(f",{_AROUND}") for part in one.split("/")] for one in paths)
    return ["/" + "/".join(filter(None, parts)) for parts in segments]


def without_invisible(value: Any) -> Any:
    """Drop invisible characters from texts that are otherwise ASCII, where they spell nothing."""
    if isinstance(value, str):
        visible = _INVISIBLE.sub("", value)
        return (
            visible if visible.strip() and visible.isascii() else value
        )  # empty could lift a rule
    if type(value) is dict:
        return {without_invisible(key): without_invisible(one) for key, one in value.items()}
    if type(value) in (tuple, list, set, frozenset):
        return type(value)(map(without_invisible, value))
    return value


def _if_spelling(match: re.Match[str]) -> str:
    """Keep what Persian, Indic and Mongolian words, rare Han forms and emoji are written with."""
    text, at, char = match.string, match.start(), match[0]
    before, after = text[at - 1 : at], text[at + 1 : at + 2]
    if before < _FIRST_JOINING_SCRIPT and after != _KEYCAP:
        return ""
    # A joiner at the end of a word joins nothing, except after a virama, as in Malayalam.
    joins = not after.isascii() or unicodedata.combining(before or " ") == _VIRAMA
    return char if _SELECTORS.match(char) or (char in _JOINERS and joins) else ""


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
