"""Rate limits on failed sign-in attempts (brute-force protection), shared by all workers.

An attempt is counted as pending before it is checked, so parallel ones cannot exceed a limit.
"""

import ipaddress
import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from authmw.base.errors import AccountError, AuthError
from authmw.base.signing import digest
from authmw.core.clock import expiry
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.proxies import parse_address
from authmw.store import throttle
from authmw.store.engine.database import Connection
from authmw.store.throttle import Tally


class Limit(NamedTuple):
    name: str
    guesses: float
    seconds: int
    resettable: bool = False  # by a success. Not a broad limit: an attacker may own an account


ACCOUNT_AND_ADDRESS = Limit("account and address", 10, 15 * 60, resettable=True)
ADDRESS = Limit("address", 100, 15 * 60)
ACCOUNT = Limit("account", 100, 60 * 60)
# A browser that has signed in before has limits of its own, which strangers cannot use up.
DEVICE = Limit("device", 10, 15 * 60, resettable=True)
DEVICES_AT_ADDRESS = Limit("known devices and address", 10, 15 * 60, resettable=True)
ALL_DEVICES = Limit("known devices", 100, 60 * 60)

SECOND_FACTOR = Limit("second factor", 10, 15 * 60, resettable=True)
# A long-term limit: each of the user's sign-ins resets the one above, and six digits are few.
SHORT_CODES = Limit("short codes", 100, 30 * 86400)

MAX_WAIT_SECONDS = 5.0
_POLL_SECONDS = 0.05


class Throttled(AuthError):
    def __init__(self, limit: str, retry_after: int) -> None:
        super().__init__(f"too many wrong guesses by {limit}")
        self.limit = limit
        self.retry_after = retry_after


@dataclass
class AttemptResult:
    """The caller sets one of these. With neither, as in an outage, the attempt is not counted."""

    wrong: bool = False
    right: bool = False


class _Bucket(NamedTuple):
    key: str
    subject: str  # the key by which an administrator clears it
    limit: Limit


class Throttle:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database
        # With local clocks that differ, machines would treat each other's counts as expired.
        self._now = context.clocks.shared

    def attempt(
        self, name_key: str, address: str, device_id: str | None, *, is_second_name: bool = False
    ) -> AbstractContextManager[AttemptResult]:
        """Allow one password attempt, or raise Throttled.

        An attempt that counts against two names counts only once against the IP address.
        """
        buckets = _buckets(name_key, network_of(address), device_id)
        return self._attempt(
            [one for one in buckets if not (is_second_name and one.limit is ADDRESS)]
        )

    def code_attempt(
        self, name_key: str, user_id: int, totp_id: int | None
    ) -> AbstractContextManager[AttemptResult]:
        """Allow one attempt at an MFA code. The password came first, so the count is per account.

        `totp_id` is the id of the TOTP factor, if the code is a six-digit one.
        """
        return self._attempt(_code_buckets(name_key, user_id, [totp_id] if totp_id else []))

    def count(self, counts: Mapping[Limit, str]) -> None:
        """Count one use against each limit, by its key. Raises Throttled if any is exhausted."""
        buckets = [_bucket(limit, _subject(limit.name, key)) for limit, key in counts.items()]
        with self._attempt(buckets) as result:
            result.wrong = True

    def forget(self, limit: Limit, key: str) -> None:
        """Undo all that `count` has counted."""
        self._clear(_subject(limit.name, key))

    def failed_attempts(self, name_key: str) -> int:
        """Return the highest of a username's counts of failed attempts."""
        return max(self._most_failures(_subject(kind, name_key)) for kind in ("name", "codes"))

    def failures_from(self, address: str) -> int:
        return self._most_failures(_subject("network", network_of(address)))

    def clear_name(self, name_key: str) -> None:
        self._clear(_subject("name", name_key))
        self._clear(_subject("codes", name_key))

    def clear_passwords(
        self, name_key: str, user_id: int, factor_ids: Iterable[int], *, is_shared: bool
    ) -> None:
        """Clear a username's failed password attempts, but not the account's failed codes.

        If the name may be another user's too, keep the limits that a sign-in would not reset.
        """
        subject = _subject("name", name_key)
        kept = _code_buckets(name_key, user_id, factor_ids)  # 0.1 stored them under this subject
        if is_shared:
            kept += [_bucket(ACCOUNT, subject), _bucket(ALL_DEVICES, subject)]
        self._clear(subject, kept)

    def clear_address(self, address: str) -> None:
        network = network_of(address)
        if not network:
            raise AccountError("{address!r} is not an IP address.", address=address)
        self._clear(_subject("network", network))
        self._context.report(EventKind.THROTTLE_CLEARED, detail=network)

    @contextmanager
    def _attempt(self, buckets: Sequence[_Bucket]) -> Iterator[AttemptResult]:
        self._wait_and_reserve(buckets)
        result = AttemptResult()
        try:
            yield result
        finally:
            self._database.write(self._record_result, buckets, result)

    def _most_failures(self, subject: str) -> int:
        with self._database.reading() as connection:
            return throttle.most_failures(connection, subject, self._now(connection))

    def _clear(self, subject: str, kept: Sequence[_Bucket] = ()) -> None:
        self._database.write(throttle.clear, subject, [bucket.key for bucket in kept])

    def _wait_and_reserve(self, buckets: Sequence[_Bucket]) -> None:
        # Pending attempts may still succeed, so wait for them rather than refuse.
        deadline = time.monotonic() + MAX_WAIT_SECONDS
        while not self._reserve(buckets):
            if time.monotonic() > deadline:
                raise Throttled("parallel attempts", math.ceil(MAX_WAIT_SECONDS))
            time.sleep(_POLL_SECONDS)

    def _reserve(self, buckets: Sequence[_Bucket]) -> bool:
        # Read first, so that a flood of refused attempts never takes the write lock.
        with self._database.reading() as connection:
            stored = throttle.read(connection, (bucket.key for bucket in buckets))
            now = self._now(connection)
        if corrected := _clock_corrected(buckets, stored, now):
            # Stored at once, since an exhausted count is not written again.
            with self._database.transaction() as connection:
                for key, tally in sorted(corrected.items()):
                    throttle.shorten(connection, key, stored[key].expires_at, tally.expires_at)
        if not _has_room(_current(buckets, stored, now), now):
            return False
        return self._database.write(self._add_pending, buckets)

    def _add_pending(self, connection: Connection, buckets: Sequence[_Bucket]) -> bool:
        stored = throttle.lock(connection, {bucket.key: bucket.subject for bucket in buckets})
        now = self._now(connection)
        tallies = _current(buckets, stored, now)
        if not _has_room(tallies, now):
            return False
        for bucket, tally in tallies.items():
            throttle.write(connection, bucket.key, tally._replace(pending=tally.pending + 1))
        return True

    def _record_result(
        self, connection: Connection, buckets: Sequence[_Bucket], result: AttemptResult
    ) -> None:
        stored = throttle.lock(connection, {bucket.key: bucket.subject for bucket in buckets})
        for bucket, tally in _current(buckets, stored, self._now(connection)).items():
            is_reset = result.right and bucket.limit.resettable
            failures = 0 if is_reset else tally.failures + result.wrong
            updated = Tally(failures, max(0, tally.pending - 1), tally.expires_at)
            throttle.write(connection, bucket.key, updated)


def _current(
    buckets: Sequence[_Bucket], stored: Mapping[str, Tally], now: float
) -> dict[_Bucket, Tally]:
    tallies = {**stored, **_clock_corrected(buckets, stored, now)}
    live = {key: tally for key, tally in tallies.items() if tally.expires_at > now}
    return {one: live.get(one.key, Tally(0, 0, now + one.limit.seconds)) for one in buckets}


def _clock_corrected(
    buckets: Sequence[_Bucket], stored: Mapping[str, Tally], now: float
) -> dict[str, Tally]:
    """Return the counts whose window starts in the future, each with its corrected end."""
    corrected = {}
    for key, _, limit in buckets:
        if tally := stored.get(key):
            end = expiry(tally.expires_at - limit.seconds, tally.expires_at, now)
            if end < tally.expires_at:
                corrected[key] = tally._replace(expires_at=end)
    return corrected


def _has_room(tallies: Mapping[_Bucket, Tally], now: float) -> bool:
    exhausted = [
        (tally.expires_at, bucket.limit.name)
        for bucket, tally in tallies.items()
        if tally.failures >= bucket.limit.guesses
    ]
    if exhausted:
        until, limit = max(exhausted)
        raise Throttled(limit, max(1, math.ceil(until - now)))
    return all(
        tally.failures + tally.pending < bucket.limit.guesses for bucket, tally in tallies.items()
    )


def _buckets(name_key: str, network: str, device_id: str | None) -> list[_Bucket]:
    """Return the counters that a password attempt counts against."""
    by_name, by_network = _subject("name", name_key), _subject("network", network)
    if device_id is None:
        both = _bucket(ACCOUNT_AND_ADDRESS, by_name, network)
        return [both, _bucket(ADDRESS, by_network), _bucket(ACCOUNT, by_name)]
    return [
        _bucket(DEVICE, by_name, device_id),
        _bucket(DEVICES_AT_ADDRESS, by_name, network),
        _bucket(ALL_DEVICES, by_name),
        # Counted but not enforced, so that deleting the device cookie gives no extra attempts.
        _bucket(ACCOUNT_AND_ADDRESS._replace(guesses=math.inf, resettable=False), by_name, network),
    ]


def _code_buckets(name_key: str, user_id: int, totp_ids: Iterable[int]) -> list[_Bucket]:
    by_name = _subject("name", name_key)
    by_totp = [_bucket(SHORT_CODES, by_name, str(totp_id)) for totp_id in totp_ids]
    buckets = [_bucket(SECOND_FACTOR, by_name, str(user_id)), *by_totp]
    # Codes have their own subject, since two accounts' attempts can count against one name.
    return [bucket._replace(subject=_subject("codes", name_key)) for bucket in buckets]


def _bucket(limit: Limit, subject: str, detail: str = "") -> _Bucket:
    return _Bucket(digest(f"{limit.name}:{subject}:{detail}"), subject, limit)


def _subject(kind: str, value: str) -> str:
    return digest(f"{kind}:{value}")


def network_of(address: str) -> str:
    """Return an IPv4 address, or the /64 of an IPv6 address, since one subscriber has all of it."""
    parsed = parse_address(address)
    if parsed is None or parsed.version == 4:
        return str(parsed or "")
    return str(ipaddress.ip_network((parsed, 64), strict=False))
