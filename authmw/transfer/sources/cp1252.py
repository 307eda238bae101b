"""Distinguishes Windows-1252 from other code pages that use the same bytes for other letters.

Names are too short for a statistical detector. So this asks of each letter whether it stands where
a Western language would put it: Søren does, and Dvoøák, which was Dvořák, does not.
"""

import re

_CONSONANT = "[b-df-hj-np-tv-zç]"
_WESTERN_LETTER = re.compile(
    rf"""
    [àáâäåéíîóôöúüß]                         # the same in Central Europe, or all but unused there
    | ç (?= [aeiouãõ] | \b )                 # not Latvian ē
    | (?<= [aeiou] ) ë | ë (?= l )           # not Lithuanian ė
    | ã (?= [eo] ) | õ (?= e )               # not ă, ő
    | (?<= [aeiouáéíóú] ) ñ (?= [aeiouáéíóú] )  # not ń
    | (?<= [aeo] ) ï (?= [cdlmnst] )         # not ď
    | (?<! [aeiouyáéíý] ) [æøè] (?= {_CONSONANT} )  # not the consonants ć, ř, č
    | (?<= i ) è (?= [grv]e )
    | ê (?= [mntv]e | nc | s\b )             # not ę
    | (?<= {_CONSONANT} ) [òù] \b            # not ň, ů
    | (?-i: (?<= [ODLdl] ) \u2019 (?= [A-Z] ) )  # not the Macintosh's í
    """,
    re.VERBOSE | re.IGNORECASE,
)
# Other alphabets have no ASCII letters in their words.
_OTHER_ALPHABET = re.compile(
    r"[^\0-\x7f]{4}|(?<![A-Za-z\x80-\xff])[\x80-\xff]{2,}(?![A-Za-z\x80-\xff])"
)


def looks_western(text: str) -> bool:
    text = text.strip()
    return not _OTHER_ALPHABET.search(text) and _WESTERN_LETTER.sub("", text).isascii()
