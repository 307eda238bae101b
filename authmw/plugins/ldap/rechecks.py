"""Session validation for `ldap`: periodic lookups, cached, with a grace period for outages."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from authmw.base.errors import Unavailable
from authmw.base.model import Profile
from authmw.plugins.backoff import Backoff
from authmw.plugins.ldap.settings import LdapSettings
from authmw.plugins.recheck_cache import REPEAT_SECONDS, Timestamp, UserCache

log = logging.getLogger("authmw")

# How long a request waits for another thread's query, if it has an answer to fall back on.
WAIT_SECONDS = 1.0


class _CachedResult(NamedTuple):
    queried_at: Timestamp
    result: Profile | bool  # True means a sign-in in another process


@dataclass
class _Entry:
    backoff: Backoff
    cached: _CachedResult | None = None
    query: threading.Event | None = None  # is set when the running query ends
    query_started: float = 0.0


class Rechecks:
    def __init__(self, settings: LdapSettings, now: Callable[[], float]) -> None:
        self._recheck = settings.recheck.total_seconds()
        self._grace = max(self._recheck, settings.outage_grace.total_seconds())
        self._timeout = settings.timeout.total_seconds()
        self._now = now
        self._lock = threading.Lock()  # never held during a query
        self._cache = UserCache(lambda: _Entry(Backoff(now)))

    def store(self, external_id: str, queried_at: float, result: Profile | bool) -> None:
        with self._lock:
            self._store(self._cache.entry(external_id), queried_at, result)

    def validate(
        self, external_id: str, signed_in_at: float, fetch: Callable[[], Profile | None]
    ) -> Profile | bool:
        """Raises Unavailable if the directory does not answer and the grace period is over."""
        with self._lock:
            entry = self._cache.entry(external_id)
            # A sign-in counts as an answer too, and is the only one that a new process has.
            if (entry.cached.queried_at.wall if entry.cached else 0) < signed_in_at <= self._now():
                entry.cached = _CachedResult(Timestamp.at(signed_in_at), True)
            before, running = entry.cached, entry.query
            # But it does not replace a query, since its time may come from a clock that was fast.
            if before and before.result is not True:
                age = before.queried_at.age(self._now())
                if age < self._recheck:
                    return before.result if age < REPEAT_SECONDS else bool(before.result)
            starts_query = not running and not entry.backoff.failed_within()
            if starts_query:
                entry.query, entry.query_started = threading.Event(), self._now()
        if starts_query:
            self._query(entry, fetch)
        elif running:
            longest = WAIT_SECONDS if self._is_in_grace(entry.cached) else self._timeout
            running.wait(min(longest, max(0.0, entry.query_started + longest - self._now())))
        return self._outcome(entry, before)

    def _query(self, entry: _Entry, fetch: Callable[[], Profile | None]) -> None:
        try:
            result = fetch() or False
            with self._lock:
                self._store(entry, entry.query_started, result)
                entry.backoff.reset()
        except Unavailable as error:
            entry.backoff.record_failure(str(error))
            if self._is_in_grace(entry.cached):
                log.warning(
                    "A session was validated with the directory's last cached answer. %s", error
                )
        finally:
            with self._lock:
                query, entry.query = entry.query, None
            if query:
                query.set()

    def _outcome(self, entry: _Entry, before: _CachedResult | None) -> Profile | bool:
        cached, reason = entry.cached, entry.backoff.reason
        if cached and cached is not before and cached.result is not True:
            return cached.result  # the directory has answered since this request began
        if cached and self._is_in_grace(cached):
            return bool(cached.result)
        raise Unavailable(reason or "The directory has not answered yet.")

    def _is_in_grace(self, cached: _CachedResult | None) -> bool:
        return cached is not None and cached.queried_at.age(self._now()) < self._grace

    def _store(self, entry: _Entry, queried_at: float, result: Profile | bool) -> None:
        has_newer = entry.cached and queried_at < entry.cached.queried_at.wall <= self._now()
        if not has_newer:
            entry.cached = _CachedResult(Timestamp.at(queried_at), result)
