"""Fail-over between servers, and not waiting again and again for one that is down."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, TypeVar

from authmw.base.errors import Unavailable
from authmw.plugins.ldap.faults import Fault, ServerFault, Withheld
from authmw.plugins.ldap.syntax import Address

if TYPE_CHECKING:
    from authmw.plugins.ldap.client import Connection

log = logging.getLogger("authmw")

T = TypeVar("T")

REST_SECONDS = 10  # a server that has failed is not tried for this long,
LAST_CHOICE_SECONDS = 300  # and for this long only if no other answers


class Servers:
    def __init__(
        self,
        method: str,
        urls: Sequence[str],
        connection_to: Callable[[Address], Connection],
        now: Callable[[], float],
    ) -> None:
        self._method = method
        self._addresses = [Address.parse(url) for url in urls]
        self._connection_to = connection_to
        self._now = now
        self._lock = threading.Lock()
        self._failures: dict[Address, tuple[float, str]] = {}  # when, and why

    def ask(self, question: Callable[[Connection], T]) -> T:
        """Return the first whole answer, or raise Unavailable."""
        reasons = []
        for address in sorted(self._addresses, key=self._failed_lately):
            if reason := self._reason_to_skip(address):
                reasons.append(reason)
                continue
            try:
                return self._ask_one(address, question)
            except Fault as fault:
                reasons.append(fault.described(self._method, address.url))
                if len(self._addresses) > 1:  # if another answers, nobody else would say so
                    log.warning("%s", reasons[-1])
        raise Unavailable(" ".join(reasons))

    def problems(self, question: Callable[[Connection], object]) -> Iterator[str | Warning]:
        """Ask every server, whatever it did before, and yield what went wrong."""
        for address in self._addresses:
            try:
                self._converse(address, question)
            except Fault as fault:
                text = fault.described(self._method, address.url)
                yield Warning(text) if isinstance(fault, Withheld) else text

    def _ask_one(self, address: Address, question: Callable[[Connection], T]) -> T:
        failure = None
        try:
            return self._converse(address, question)
        except ServerFault as fault:
            failure = (self._now(), fault.described(self._method, address.url))
            raise
        finally:
            with self._lock:
                if failure:
                    self._failures[address] = failure
                else:
                    self._failures.pop(address, None)

    def _converse(self, address: Address, question: Callable[[Connection], T]) -> T:
        with closing(self._connection_to(address)) as connection:
            connection.open()
            return question(connection)

    def _failed_lately(self, address: Address) -> bool:
        failure = self._failures.get(address)
        return failure is not None and 0 <= self._now() - failure[0] < LAST_CHOICE_SECONDS

    def _reason_to_skip(self, address: Address) -> str:
        with self._lock:
            if address not in self._failures:
                return ""
            failed_at, reason = self._failures[address]
            if 0 <= self._now() - failed_at < REST_SECONDS:
                return reason
            # This thread finds out whether it is back. The others keep away meanwhile.
            self._failures[address] = (self._now(), reason)
            return ""
