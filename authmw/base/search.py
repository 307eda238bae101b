"""Comparing text for a search, without regard to case, accents or the order of words."""

import re
import unicodedata

# Unicode does not decompose these, though people type them without the stroke or as two letters.
_PLAIN = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "ı": "i", "æ": "ae", "œ": "oe", "þ": "th"}
    | dict.fromkeys("'’ʼʻ", "")
)
_WORD = re.compile(r'[^\s,;<>()"\u060c\u3001]+')


def key(*texts: str) -> str:
    """Return the form in which texts are searched. It is stored, so a change needs a migration."""
    text = " ".join(texts)
    if text.isascii():  # fast path, same result
        return text.lower().replace("'", "")
    decomposed = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    kept = (char for char in decomposed if _is_base_character(char))
    return unicodedata.normalize("NFC", "".join(kept).translate(_PLAIN))


def words(typed: str) -> list[str]:
    """Split a query at spaces, and at the punctuation of `"Holm, Mira" <mira@example.org>`."""
    return list(dict.fromkeys(_WORD.findall(typed)))


def _is_base_character(char: str) -> bool:
    return not unicodedata.combining(char) and unicodedata.category(char) != "Cf"
