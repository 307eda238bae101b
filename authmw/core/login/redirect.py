"""Signing in by redirect to an identity provider, as with OpenID Connect."""

from collections.abc import Mapping
from dataclasses import dataclass

from authmw.base.model import LOGIN_ERROR_PASSWORD, Flow
from authmw.base.records import Proof
from authmw.base.signing import new_token
from authmw.core.cleanup import Cleanup
from authmw.core.context import Context
from authmw.core.cookies import Jar
from authmw.core.login import flows
from authmw.core.login.completion import Attempt, LoginCompletion, Outcome
from authmw.core.login.flows import PendingLogin
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.method import Method
from authmw.core.methods.results import Verdict
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import Sessions

EXPIRED = Outcome(LOGIN_ERROR_PASSWORD, "FLOW_EXPIRED")


@dataclass(eq=False, repr=False)
class RedirectLogin:
    _context: Context
    _chain: MethodChain
    _sessions: Sessions
    _completion: LoginCompletion
    _cleanup: Cleanup

    def with_hook(self, hook: str) -> dict[str, Method]:
        return {name: one for name, one in self._chain.methods.items() if hook in one.hooks}

    def only_provider(self) -> Method | None:
        """Return the identity provider, if it is the only way for a guest to sign in."""
        methods = self._chain.methods.values()
        choices = [one for one in methods if one.takes_password or "begin" in one.hooks]
        return choices[0] if len(choices) == 1 and not choices[0].takes_password else None

    def begin(self, method: Method, target: str, request: RequestInfo, jar: Jar) -> str:
        """Return the provider's URL to send the browser to. Raises Unavailable."""
        reauthenticate = self._sessions.owner_of(jar.session_tokens()) is not None
        flow = self._flow(method, new_token(), reauthenticate, request)
        url = method.begin(flow, request)
        now = self._context.now()
        pending = PendingLogin(method.name, flow.state, now, target, reauthenticate, flow.memo)
        flows.keep(jar, pending)
        return url

    def finish(
        self, method: Method, query: Mapping[str, str], request: RequestInfo, jar: Jar
    ) -> tuple[Outcome, str] | None:
        """Return the outcome and the URL to go on to, or None if this browser has no such flow."""
        now = self._context.now()
        pending = flows.take(jar, method.name, query.get("state", ""), now)
        if pending is None:
            return None
        if now >= pending.started_at + flows.FLOW_SECONDS:
            return EXPIRED, pending.target
        flow = self._flow(method, pending.state, pending.reauthenticate, request)
        flow.memo.update(pending.memo)
        verdict = method.callback(flow, query, request)
        outcome = self._complete(method, verdict, request, jar)
        if outcome.identity.user:  # only the Back button can still need the target
            flows.keep_target(jar, pending, now, flows.FLOW_SECONDS)
        self._cleanup.delete_expired()
        return outcome, pending.target

    def fallback_target(self, method: Method, state: str, jar: Jar) -> str:
        """Return the target URL of a finished flow or, for an unknown state, of the newest flow."""
        past = flows.past_target(jar, state, self._context.now())
        return flows.newest_target(jar, method.name) if past is None else past

    def _complete(
        self, method: Method, verdict: Verdict, request: RequestInfo, jar: Jar
    ) -> Outcome:
        if verdict.claim is None:
            return self._completion.refuse(Attempt(request, jar), method.name, verdict)
        who, data = verdict.claim
        found = self._completion.account_for(method, who)
        if isinstance(found, Verdict):
            attempt = Attempt(request, jar, "" if isinstance(who, int) else who.username)
            return self._completion.refuse(attempt, method.name, found)
        attempt = Attempt(request, jar, found.username)
        return self._completion.complete(attempt, Proof(found, method.name, data=data))

    def _flow(self, method: Method, state: str, reauthenticate: bool, request: RequestInfo) -> Flow:
        callback_url = self._context.public_url(request, f"/callback/{method.name}")
        return Flow(state, callback_url, reauthenticate)
