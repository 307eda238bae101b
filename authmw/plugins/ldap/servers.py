"""Fail-over between LDAP servers, with a back-off for a server that is down."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, TypeVar

from authmw.base.errors import Unavailable
from authmw.plugins.backoff import Backoff
from authmw.plugins.ldap.errors import LdapError, ServerError, Withheld
from authmw.plugins.ldap.syntax import Address

if TYPE_CHECKING:
    from authmw.plugins.ldap.client import Connection

log = logging.getLogger("authmw")

T = TypeVar("T")

LAST_RESORT_SECONDS = 300  # for this long after a failure, a server is tried last


class ServerPool:
    def __init__(
        self,
        method: str,
        urls: Sequence[str],
        connection_to: Callable[[Address], Connection],
        now: Callable[[], float],
    ) -> None:
        self._method = method
        self._connection_to = connection_to
        self._backoffs = {Address.parse(url): Backoff(now) for url in urls}

    def run(self, query: Callable[[Connection], T]) -> T:
        """Return the first complete answer, or raise Unavailable."""
        reasons = []
        for address in sorted(self._backoffs, key=self._failed_recently):
            if reason := self._backoffs[address].reason_to_skip():
                reasons.append(reason)
                continue
            try:
                return self._run_with_backoff(address, query)
            except LdapError as error:
                reasons.append(error.describe(self._method, address.url))
                if len(self._backoffs) > 1:  # if another answers, nothing else would log this
                    log.warning("%s", reasons[-1])
        raise Unavailable(" ".join(reasons))

    def problems(self, query: Callable[[Connection], object]) -> Iterator[str | Warning]:
        """Query every server, even one that failed recently, and yield the errors."""
        for address in self._backoffs:
            try:
                self._run_on(address, query)
            except LdapError as error:
                text = error.describe(self._method, address.url)
                yield Warning(text) if isinstance(error, Withheld) else text

    def _run_with_backoff(self, address: Address, query: Callable[[Connection], T]) -> T:
        reason = ""
        try:
            return self._run_on(address, query)
        except ServerError as error:
            reason = error.describe(self._method, address.url)
            raise
        finally:
            if reason:
                self._backoffs[address].record_failure(reason)
            else:
                self._backoffs[address].reset()

    def _run_on(self, address: Address, query: Callable[[Connection], T]) -> T:
        with closing(self._connection_to(address)) as connection:
            connection.open()
            return query(connection)

    def _failed_recently(self, address: Address) -> bool:
        return self._backoffs[address].failed_within(LAST_RESORT_SECONDS)
