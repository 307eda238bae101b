"""Parsing a number that a user typed, in the decimal digits of any writing system."""

import re

# A comma before three digits may separate thousands, so it is not taken for a decimal mark.
_NUMBER = re.compile(r"(\d{1,5})(?:[.\u066b\uff0e](\d{1,9})|,(\d{1,2}))?")


def read_number(text: str) -> float | None:
    found = _NUMBER.fullmatch(text.strip())
    return float(f"{found[1]}.{found[2] or found[3] or 0}") if found else None
