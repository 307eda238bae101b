"""A problem, warning or note that `authmw check` reports."""

from functools import partial
from typing import Literal, NamedTuple

Level = Literal["problem", "warning", "note"]


class Finding(NamedTuple):
    level: Level
    text: str
    remedy: str = ""  # empty if `text` includes the remedy


problem_of, warning_of = partial(Finding, "problem"), partial(Finding, "warning")
