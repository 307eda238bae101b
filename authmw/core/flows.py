"""Sign-ins that have gone off to a provider. The browser holds them, so guests cost no rows.

Each has a cookie of its own, so that tabs do not overwrite each other's. There is a fixed number
of cookie names, so that they cannot pile up even when requests do not see each other.
"""

import hmac
import json
import secrets
from typing import Any, NamedTuple

from itsdangerous.encoding import base64_decode, base64_encode

from authmw.core.visitor import FLOW_SLOTS, Credentials

FLOW_SECONDS = 600
MAX_TARGET_LENGTH = 1800
# All that a browser holds. Servers refuse a Cookie header of twice this.
MAX_TOTAL_BYTES = 4000
_COOKIE_OVERHEAD = 100  # its name and signature


class Pending(NamedTuple):
    method: str
    state: str
    started_at: float
    target: str
    reauthenticate: bool
    memo: dict[str, Any]

    def __repr__(self) -> str:
        return f"Pending(method={self.method!r})"


def keep(credentials: Credentials, flow: Pending) -> None:
    """Give the browser a flow to hold, and drop its oldest ones to make room."""
    if len(json.dumps(flow.target)) > MAX_TARGET_LENGTH:
        flow = flow._replace(target="")
    text = base64_encode(json.dumps(flow, separators=(",", ":"))).decode()
    held = credentials.flows()
    oldest_first = sorted(held, key=lambda slot: _read(held[slot]).started_at)
    for slot in oldest_first:
        size = sum(len(one) + _COOKIE_OVERHEAD for one in [text, *held.values()])
        if size > MAX_TOTAL_BYTES or len(held) >= FLOW_SLOTS // 2:
            credentials.take_flow(slot)
            del held[slot]
    # At random, because tabs that open together see the same free slots.
    slot = secrets.choice([one for one in range(FLOW_SLOTS) if one not in held])
    credentials.give_flow(slot, text, FLOW_SECONDS)


def take(credentials: Credentials, method: str, state: str, now: float) -> Pending | None:
    """Remove and return the flow that this browser started under `state`, unless it has expired."""
    for slot, text in credentials.flows().items():
        flow = _read(text)
        if flow.method == method and hmac.compare_digest(flow.state.encode(), state.encode()):
            credentials.take_flow(slot)
            return flow if now < flow.started_at + FLOW_SECONDS else None
    return None


def _read(text: str) -> Pending:
    return Pending(*json.loads(base64_decode(text)))
