"""The audit log's search filter, as typed in the control panel or on the command line."""

import re
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.core.events import DAY_SECONDS, EventKind
from authmw.core.proxies import parse_address
from authmw.store.events import Match

_DATE = re.compile(r"(19[7-9][0-9]|2[0-9]{3})-[0-9]{2}-[0-9]{2}")


@dataclass(frozen=True)
class Filter:
    """`user` matches an event's subject or its actor. Dates are in UTC, and inclusive."""

    kind: str = ""
    user: str = ""
    address: str = ""
    method: str = ""
    since: str = ""
    until: str = ""

    def given(self) -> dict[str, str]:
        return {name: value for name, value in asdict(self).items() if value}

    def match(self) -> Match:
        """Validate the filter and return it as query conditions. Raises AccountError."""
        if self.kind and self.kind not in list(EventKind):
            raise AccountError("There is no such kind of event.")
        if self.method and not names.is_method_name(self.method):
            raise AccountError("That is not the name of a method.")
        start = _midnight(self.since) if self.since else None
        end = _midnight(self.until) + DAY_SECONDS if self.until else None
        if start is not None and end is not None and end <= start:
            raise AccountError("The first day is after the last.")
        return Match(self.kind, self._name_key(), self._address(), self.method, start, end)

    def _name_key(self) -> str:
        try:
            return self.user and names.canonical(self.user)
        except AccountError:
            raise AccountError("That is not a username.") from None

    def _address(self) -> str:
        parsed = parse_address(self.address)
        if self.address and (parsed is None or not self.address.isprintable()):
            raise AccountError("Write a whole IP address, such as 192.0.2.1.")
        return str(parsed or "")


def _midnight(date: str) -> float:
    if _DATE.fullmatch(date):
        with suppress(ValueError):
            return datetime.fromisoformat(date).replace(tzinfo=UTC).timestamp()
    raise AccountError("Write a date as year-month-day, such as 2030-01-31.")
