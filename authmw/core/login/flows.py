"""Redirect sign-ins in progress (flows), kept in cookies so that guests create no database rows.

Each flow has its own cookie, so that tabs do not overwrite each other's. The number of cookie names
is fixed, so that even concurrent requests cannot pile them up.

A flow is valid once, for minutes. Its target (the URL to return to) is needed for longer, to retry
the sign-in. So the cookie outlives the flow, and when it is removed, the target moves to a list of
past flows. The target is not put in `state`, where the provider could read it.
"""

import hmac
import json
import secrets
from collections.abc import Iterable
from typing import Any, NamedTuple

from itsdangerous.encoding import base64_decode, base64_encode

from authmw.base.signing import digest
from authmw.core.clock import effective_time, expiry
from authmw.core.cookies import FLOW_SLOTS, Jar

FLOW_SECONDS = 600
TARGET_SECONDS = 3 * 86400  # enough for a weekend
MAX_TARGET_LENGTH = 1800
# Servers refuse a Cookie header of about 8000 bytes.
MAX_FLOW_BYTES = 4000
MAX_TOTAL_BYTES = 5000  # with the past flows and the destination of a mailed link
_MAX_PAST_BYTES = 3000
_COOKIE_OVERHEAD = 100  # its name and signature


class PendingLogin(NamedTuple):
    method: str
    state: str
    started_at: float
    target: str
    reauthenticate: bool
    memo: dict[str, Any]

    def __repr__(self) -> str:
        return f"PendingLogin(method={self.method!r})"


class _Past(NamedTuple):
    tag: str
    until: int
    target: str


def storable(target: str) -> str:
    """Return as much of a target as a cookie has room for: all, all but its fragment, or none."""
    choices = (target, target.partition("#")[0])
    return next((one for one in choices if len(json.dumps(one)) <= MAX_TARGET_LENGTH), "")


def keep(jar: Jar, flow: PendingLogin) -> None:
    """Store a flow in a cookie, and remove the oldest flows if room is needed."""
    text = _encode(flow._replace(target=storable(flow.target)))
    active = _make_room(jar, [text, *_destination(jar)], flow.started_at)
    # At random, because tabs that open together see the same free slots.
    slot = secrets.choice([one for one in range(FLOW_SLOTS) if one not in active])
    jar.set_flow(slot, text, TARGET_SECONDS)


def keep_destination(jar: Jar, target: str, now: float) -> None:
    """Store the target in a cookie while the user waits for a link by e-mail."""
    target = storable(target)
    _make_room(jar, [_encode(target)], now)
    jar.set_destination(target, TARGET_SECONDS)


def take(jar: Jar, method: str, state: str, now: float) -> PendingLogin | None:
    """Remove and return the flow that this browser started under `state`. It may have expired."""
    for slot, text in jar.flows().items():
        flow = _read(text)
        if flow.method == method and hmac.compare_digest(flow.state.encode(), state.encode()):
            jar.clear_flow(slot)
            keep_target(jar, flow, now, TARGET_SECONDS)
            return flow._replace(started_at=effective_time(flow.started_at, now))
    return None


def keep_target(jar: Jar, taken: PendingLogin, now: float, seconds: float) -> None:
    """Set how long the browser keeps the target of a flow that this request has taken."""
    others = [text for text in jar.flows().values() if _read(text).state != taken.state]
    others += _destination(jar)
    _add_past(jar, [_as_past(taken, now + seconds)], others, now)


def past_target(jar: Jar, state: str, now: float) -> str | None:
    return next((one.target for one in _past(jar, now) if one.tag == _tag(state)), None)


def newest_target(jar: Jar, method: str) -> str:
    active = [flow for flow in map(_read, jar.flows().values()) if flow.method == method]
    return max(active, key=lambda flow: flow.started_at).target if active else ""


def _make_room(jar: Jar, others: list[str], now: float) -> dict[int, str]:
    """Drop the oldest flows until the rest fit beside these cookies. Return the rest."""
    active = jar.flows()
    evicted: list[_Past] = []
    for slot in sorted(
        active, key=lambda slot: effective_time(_read(active[slot]).started_at, now)
    ):
        if _size([*others, *active.values()]) > MAX_FLOW_BYTES or len(active) >= FLOW_SLOTS // 2:
            jar.clear_flow(slot)
            evicted.insert(0, _as_past(_read(active.pop(slot)), now + TARGET_SECONDS))
    _add_past(jar, evicted, [*others, *active.values()], now)
    return active


def _destination(jar: Jar) -> list[str]:
    return [_encode(target)] if (target := jar.destination()) else []


def _add_past(jar: Jar, new: list[_Past], active: list[str], now: float) -> None:
    """Keep the newest past flows that fit beside the cookies of the flows in progress."""
    room = min(_MAX_PAST_BYTES, MAX_TOTAL_BYTES - _size(active))
    before = _past(jar, now)
    kept: list[_Past] = []
    for one in [*new, *before]:
        if _size([_encode([*kept, one])]) <= room:
            kept.append(one)
    if kept != before:
        until = max((one.until for one in kept), default=now)
        jar.set_past_flows(_encode(kept), until - now)


def _past(jar: Jar, now: float) -> list[_Past]:
    rows = json.loads(base64_decode(jar.past_flows()) or "[]")
    past = (
        _Past(tag, int(expiry(until - TARGET_SECONDS, until, now)), target)
        for tag, until, target in rows
    )
    return [one for one in past if now < one.until]


def _as_past(flow: PendingLogin, until: float) -> _Past:
    return _Past(_tag(flow.state), int(until), flow.target)


def _tag(state: str) -> str:
    return digest(state)[:8]  # it only tells one browser's tabs apart


def _size(cookies: Iterable[str]) -> int:
    return sum(len(text) + _COOKIE_OVERHEAD for text in cookies)


def _encode(value: object) -> str:
    return base64_encode(json.dumps(value, separators=(",", ":"))).decode()


def _read(text: str) -> PendingLogin:
    return PendingLogin(*json.loads(base64_decode(text)))
