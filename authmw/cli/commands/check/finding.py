"""One thing that `authmw check` has to say."""

from typing import Literal, NamedTuple

Level = Literal["problem", "warning", "note"]


class Finding(NamedTuple):
    level: Level
    text: str
    remedy: str = ""  # empty where the text has it
