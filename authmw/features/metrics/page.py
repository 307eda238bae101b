"""`/metrics`: the figures in Prometheus's text format, for a bearer of `metrics.token`."""

import hmac
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from authmw.core.cookies import Jar
from authmw.core.mail.outbox import Outbox
from authmw.core.methods.chain import MethodChain
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import Sessions
from authmw.features.metrics.method_status import MethodStatus
from authmw.features.metrics.totals import REASONS, RESULTS, Key, Totals
from authmw.store.counters import Count
from authmw.web import Reply
from authmw.web.credentials import authorization
from authmw.web.reply import TEXT

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_HELP = {
    "sign_ins_total": "Attempts to sign in, by method and result.",
    "refusals_total": "Requests that were refused, by reason.",
    "sessions": "Sessions that are live.",
    "mail_waiting": "E-mails that are waiting to be sent.",
    "mail_failed": "E-mails that were given up, and are still listed in the outbox.",
    "method_down": "1 if a sign-in method is down, and otherwise 0.",
}


@dataclass(eq=False, repr=False)
class MetricsPage:
    _token: str
    _totals: Totals
    _status: MethodStatus
    _chain: MethodChain
    _sessions: Sessions
    _outbox: Outbox

    def show(self, info: RequestInfo, _: Jar) -> Reply:
        scheme, sent = authorization(info)
        if not (scheme == "bearer" and sent.isascii() and hmac.compare_digest(sent, self._token)):
            reply = Reply(401, "The bearer token is missing or wrong.\n", TEXT)
            return reply.with_header("WWW-Authenticate", 'Bearer realm="authmw"')
        return Reply(200, "".join(f"{line}\n" for line in self._lines()), CONTENT_TYPE)

    def _lines(self) -> Iterator[str]:
        methods, stored = self._chain.methods, self._totals.read()
        # Each series starts at 0, or Prometheus would miss its first increase.
        zeros = [*(Key(one, name) for name in methods for one in RESULTS), *map(Key, REASONS)]
        totals = dict.fromkeys(zeros, Count()) | stored
        waiting, failed = self._outbox.counts()
        sign_ins = {
            _labels(method=key.method or "none", result=key.outcome): count.total
            for key, count in totals.items()
            if key.outcome in RESULTS
        }
        refusals = {_labels(reason=reason): totals[Key(reason)].total for reason in REASONS}
        down = self._status.down(methods, stored)
        yield from _family("sign_ins_total", sign_ins)
        yield from _family("refusals_total", refusals)
        yield from _family("sessions", {"": self._sessions.count_live()})
        yield from _family("mail_waiting", {"": waiting})
        yield from _family("mail_failed", {"": failed})
        yield from _family("method_down", {_labels(method=name): down[name] for name in down})


def _family(name: str, samples: Mapping[str, int]) -> Iterator[str]:
    yield f"# HELP authmw_{name} {_HELP[name]}"
    yield f"# TYPE authmw_{name} {'counter' if name.endswith('_total') else 'gauge'}"
    yield from (f"authmw_{name}{labels} {value:d}" for labels, value in sorted(samples.items()))


def _labels(**values: str) -> str:
    return "{" + ",".join(f"{name}={json.dumps(value)}" for name, value in values.items()) + "}"
