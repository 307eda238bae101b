"""Authenticating a request: by its session, else by autologin, else by its remember-me token."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from authmw.base.model import LOGIN_ERROR_ACTIVE
from authmw.base.records import Account, DeviceRecord, Origin, Proof, RememberToken
from authmw.core.accounts.accounts import outside_owner
from authmw.core.accounts.provisioning import NameTaken, Provisioning
from authmw.core.cleanup import Cleanup
from authmw.core.context import Context
from authmw.core.cookies import Jar, RememberCookie
from authmw.core.events import EventKind
from authmw.core.login.validator import SessionValidator
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.method import Method
from authmw.core.request import RequestInfo
from authmw.core.sessions.before_login import Refused
from authmw.core.sessions.remember import RememberTokens, Reused
from authmw.core.sessions.sessions import NOBODY, Identity, Inactive, SecondStepDue, Sessions
from authmw.core.sessions.transaction import StaleCredentials


@dataclass(eq=False, repr=False)
class RequestAuthenticator:
    _context: Context
    _chain: MethodChain
    _sessions: Sessions
    _remember: RememberTokens
    _provisioning: Provisioning
    _validator: SessionValidator
    _cleanup: Cleanup

    def __post_init__(self) -> None:
        self._clocks = self._context.clocks
        self._user_rows = self._context.user_rows

    def identify(
        self, request: RequestInfo, jar: Jar, *, use_remember_token: bool = True
    ) -> Identity:
        """Return the request's user. Raises Unavailable if the database or a method is down."""
        for token in () if jar.is_empty else jar.tokens("session"):
            if identity := self.resume(token, request, jar):
                return identity
        identity, now = None, self._clocks.now()
        if self._clocks.set_back_from > now:
            self._clocks.correct()
        for method in self._chain.recent(now).values():
            if "autologin" in method.hooks and (identity := self._autologin(method, request)):
                break
        if identity is None and use_remember_token and not jar.is_empty:
            identity = self._by_remember_token(jar.remember_cookies(), request, jar)
        if identity is None or identity.awaiting:
            return identity or NOBODY
        jar.set_session(identity.token)
        self._cleanup.delete_expired()
        return identity

    def may_find_user(self, jar: Jar) -> bool:
        """Tell, without any I/O, whether `identify` has a cookie to look up or a plugin to ask."""
        if jar.session_tokens() or jar.remember_cookies():
            return True
        return any("autologin" in method.hooks for method in self._chain.methods.values())

    def recheck(
        self, identity: Identity, request: RequestInfo, jar: Jar, touch: bool
    ) -> Identity | None:
        """Return an earlier request's user as they are now, if its session or credential holds.

        It never opens a session. Raises Unavailable.
        """
        if identity.session:
            return self.resume(identity.token, request, jar, touch)
        return identity.recheck(request) if identity.recheck else None

    def renew(self, identity: Identity, request: RequestInfo, jar: Jar) -> Identity:
        """Re-authenticate by `autologin`, if the session's method still recognises the visitor."""
        session = identity.session
        method = self._chain.methods.get(session.method) if session else None
        renewed = self._autologin(method, request) if method else None
        if session and renewed and renewed.user:
            self._sessions.end_device(identity.user.user_id, session, "replaced", request)
            jar.set_session(renewed.token)
        return renewed or NOBODY

    def resume(
        self, token: str, request: RequestInfo, jar: Jar, touch: bool = True
    ) -> Identity | None:
        """Return a session's user, if it is live and validated. `touch` counts this as activity."""
        now = self._clocks.now()
        found = self._chain.look_up(self._sessions.lookup, token, now)
        if found is None:
            return None
        account, session, methods = found
        method = self._validator.session_method(account, session.method, methods)
        if session.last_seen_at > now:
            self._clocks.correct(session.last_seen_at)
        if not self._sessions.is_live(session, now):
            return None
        validated = self._validator.validate(account, session, method, request)
        if isinstance(validated, str):
            self._end(account, session, validated, request)
            if method:
                self._end_tokens(account, request, jar)
            return None
        if touch:
            self._sessions.touch(session, now)
        return Identity(self._user_rows.of(validated), session, token)

    def _autologin(self, method: Method, request: RequestInfo) -> Identity | None:
        claim = method.autologin(request) if "autologin" in method.hooks else None
        # The cached methods may be two seconds old, which is too stale for a sign-in.
        if claim and (self._chain.is_fixed or self._chain.fresh().get(method.name) is method):
            with suppress(NameTaken, StaleCredentials):
                if account := self._provisioning.account_for(method, claim.who):
                    proof = Proof(account, method.name, Origin.AUTOLOGIN, claim.data)
                    return self._open_by_autologin(proof, request)
        return None

    def _open_by_autologin(self, proof: Proof, request: RequestInfo) -> Identity | None:
        try:
            return self._sessions.open(proof, request)
        except SecondStepDue:
            return Identity(awaiting=proof)
        except (Inactive, Refused) as refusal:
            self._report(refusal, proof, request)
            return None

    def _report(self, refusal: Inactive | Refused, proof: Proof, request: RequestInfo) -> None:
        kind, account = EventKind.SIGN_IN_FAILED, proof.account
        detail = f"{LOGIN_ERROR_ACTIVE.name} {proof.origin} {refusal}".rstrip()
        self._context.report(kind, account, method=proof.method, request=request, detail=detail)

    def _by_remember_token(
        self, cookies: list[RememberCookie], request: RequestInfo, jar: Jar
    ) -> Identity | None:
        # A browser may send an old cookie together with the new one. That is not theft.
        for cookie in sorted(cookies, key=lambda cookie: -cookie.counter):
            found = self._chain.look_up(self._remember.lookup, cookie.token, self._clocks.now())
            if found is None or self._remember.seconds_left(found[1]) <= 0:
                continue
            account, token, methods = found
            self._clocks.correct(token.last_seen_at)
            method = self._validator.session_method(account, token.method, methods)
            validated = self._validate(account, token, method, request)
            owner = outside_owner(account, methods)
            if validated and owner and owner is not method:
                validated = self._validate(validated, token, owner, request)
            identity = validated and self._redeem(validated, token, cookie.counter, request)
            if identity and identity.session:
                next_cookie = RememberCookie(cookie.token, identity.session.key_counter)
                jar.set_remember(next_cookie, self._remember.seconds_left(token))
                return identity
        return None

    def _redeem(
        self, account: Account, token: RememberToken, counter: int, request: RequestInfo
    ) -> Identity | None:
        proof = Proof(account, token.method, Origin.REMEMBER, token.data, token.factor)
        try:
            self._remember.refuse_reuse(token, counter)  # `before_login` must not see a copy
            advance = partial(self._remember.advance, key_id=token.key_id, presented=counter)
            return self._sessions.open(proof, request, advance)
        except Reused:
            kind = EventKind.KEY_REUSED
            self._context.report(kind, account, method=token.method, request=request)
            self._end(account, token, "its remember-me key was copied", request)
        except Refused as refusal:  # the token is kept, since the refusal may be temporary
            self._report(refusal, proof, request)
        except (Inactive, StaleCredentials, SecondStepDue):
            pass
        return None

    def _validate(
        self, account: Account, record: DeviceRecord, method: Method | None, request: RequestInfo
    ) -> Account | None:
        """Return the refreshed account if the session or token is still valid. Otherwise end it."""
        found = self._validator.validate(account, record, method, request)
        if isinstance(found, str):
            self._end(account, record, found, request)
            return None
        return found

    def _end_tokens(self, account: Account, request: RequestInfo, jar: Jar) -> None:
        """Revoke the browser's remember-me tokens, since an autologin session is tied to none."""
        for cookie in jar.remember_cookies():
            found = self._remember.find(cookie)
            if found and found[0].user_id == account.user_id:
                self._end(account, found[1], "its browser's session was refused", request)

    def _end(
        self, account: Account, record: DeviceRecord, reason: str, request: RequestInfo
    ) -> None:
        self._sessions.end_device(account.user_id, record, reason, request, becomes_guest=True)
