"""Finds the columns that hold a person's name, whole or in parts, and joins their cells."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

from authmw.transfer.sources.csv.choices import Column, key

_SHOWN = "displayname|anzeigename|nomaffiche|nomcomplet|nombrevisible|nombreparamostrar"
_FULL = "(full|real)name|vollstandigername|nombrecompleto"
_FIRST = "(first|given|fore)name|vorname|prenom"
_LAST = "(last|family|sur)name|nachname|familienname|nomdefamille|apellidos?"
_VAGUE = "name|nom|nombre"  # the whole name, or the part that has no column of its own


class NameColumns(NamedTuple):
    whole: Sequence[Column]  # the best first
    first: Sequence[Column] = ()
    vague: Sequence[Column] = ()
    last: Sequence[Column] = ()

    @classmethod
    def among(cls, spare: Sequence[Column], own_key: str) -> Self:
        """Choose by heading. `own_key` is a further heading that holds whole names."""

        def headed(keys: str) -> list[Column]:
            pattern = re.compile(f"(profile)?({keys})")  # Okta's API adds this prefix
            return [one for one in spare if keys and pattern.fullmatch(key(one.written))]

        whole = [*headed(_SHOWN), *headed(_FULL), *headed(own_key)]
        return cls(whole, headed(_FIRST), headed(_VAGUE), headed(_LAST))

    @property
    def columns(self) -> list[Column]:
        return [column for kind in self for column in kind]

    def read(self, cell: Callable[[Column], str]) -> str:
        whole = _first_value(self.whole, cell)
        if whole or not (self.first or self.vague or self.last):
            return whole
        first, last = _first_value(self.first, cell), _first_value(self.last, cell)
        vague = "" if first and last else _first_value(self.vague, cell)
        if f" {first or last} ".casefold() in f" {vague} ".casefold():
            first = last = ""  # it has that part already
        return " ".join(filter(None, (first, vague, last)))


def _first_value(columns: Sequence[Column], cell: Callable[[Column], str]) -> str:
    return next(filter(None, map(cell, columns)), "") if columns else ""
