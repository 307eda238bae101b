"""Authenticating a request: by its session, else by autologin, else by its remember-me token."""

from contextlib import suppress
from functools import partial

from authmw.base.model import LOGIN_ERROR_ACTIVE
from authmw.base.records import Account, Key, Origin, Proof, Session
from authmw.core.accounts.ownership import outside_owner
from authmw.core.accounts.provisioning import NameTaken, Profiles
from authmw.core.cleanup import Janitor
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.login.validator import Vouching
from authmw.core.methods.chain import Lineup
from authmw.core.methods.method import Method
from authmw.core.request import Credentials, KeyIssue, Visitor
from authmw.core.sessions.before_login import Refused
from authmw.core.sessions.identity import NOBODY, Identity
from authmw.core.sessions.remember import Keys, Reused
from authmw.core.sessions.sessions import Inactive, SecondStepDue, Sessions
from authmw.core.sessions.transaction import Superseded


class Identifier:
    def __init__(
        self,
        context: Context,
        lineup: Lineup,
        sessions: Sessions,
        remember_tokens: Keys,
        profiles: Profiles,
        vouching: Vouching,
        janitor: Janitor,
    ) -> None:
        self._context = context
        self._clocks = context.clocks
        self._admin_group = context.settings.admin_group
        self._lineup = lineup
        self._sessions = sessions
        self._remember = remember_tokens
        self._profiles = profiles
        self._vouching = vouching
        self._janitor = janitor

    def identify(
        self, visitor: Visitor, credentials: Credentials, *, use_key: bool = True
    ) -> Identity:
        """Return the request's user. Raises Unavailable if the database or a method is down."""
        if identity := self.resume(credentials.session_tokens(), visitor, credentials):
            return identity
        self._clocks.correct()
        identity = self._autologin(visitor)
        if identity is None and use_key and (cookies := credentials.key_issues()):
            identity = self._by_remember_token(cookies, visitor, credentials)
        if identity is None or identity.awaiting:
            return identity or NOBODY
        credentials.give_session(identity.token)
        self._janitor.sweep()
        return identity

    def resume(
        self, tokens: list[str], visitor: Visitor, credentials: Credentials
    ) -> Identity | None:
        """Return the first of these sessions that is live, and that its method validates."""
        for token in tokens:
            if identity := self._resume(token, visitor, credentials):
                return identity
        return None

    def renew(self, identity: Identity, visitor: Visitor, credentials: Credentials) -> Identity:
        """Re-authenticate by `autologin`, if the session's method still recognises the visitor."""
        session = identity.session
        method = self._lineup.methods.get(session.method) if session else None
        renewed = self._autologin_by(method, visitor) if method else None
        if session and renewed and renewed.user:
            locked = self._sessions.ending(identity.user.user_id, "replaced", visitor)
            with suppress(Superseded), locked as ending:
                ending.device(session.key_id, session.session_id)
            credentials.give_session(renewed.token)
        return renewed or NOBODY

    def _resume(self, token: str, visitor: Visitor, credentials: Credentials) -> Identity | None:
        found = self._lineup.look_up(partial(self._sessions.find, token))
        if found is None:
            return None
        account, session, methods = found
        method = self._vouching.judge_of(account, session.method, methods)
        now = self._clocks.now()
        if session.last_seen_at > now:
            self._clocks.correct(session.last_seen_at)
        if not self._sessions.is_live(session, now):
            return None
        validated = self._validate(account, session, method, visitor)
        if validated is None:
            if method:
                self._end_tokens(account, visitor, credentials)
            return None
        self._sessions.touch(session, now)
        return Identity(validated.as_user(self._admin_group), session, token)

    def _autologin(self, visitor: Visitor) -> Identity | None:
        for method in self._lineup.recent().values():
            if "autologin" in method.hooks and (identity := self._autologin_by(method, visitor)):
                return identity
        return None

    def _autologin_by(self, method: Method, visitor: Visitor) -> Identity | None:
        claim = method.autologin(visitor) if "autologin" in method.hooks else None
        # The cached methods may be two seconds old, which is too stale for a sign-in.
        if claim and (self._lineup.is_fixed or self._lineup.fresh().get(method.name) is method):
            with suppress(NameTaken, Superseded):
                if account := self._profiles.account_for(method, claim.who):
                    proof = Proof(account, method.name, Origin.AUTOLOGIN, claim.data)
                    return self._open_by_autologin(proof, visitor)
        return None

    def _open_by_autologin(self, proof: Proof, visitor: Visitor) -> Identity | None:
        try:
            return self._sessions.open(proof, visitor)
        except SecondStepDue:
            return Identity(awaiting=proof)
        except (Inactive, Refused) as refusal:
            self._report(refusal, proof, visitor)
            return None

    def _report(self, refusal: Inactive | Refused, proof: Proof, visitor: Visitor) -> None:
        self._context.report(
            EventKind.SIGN_IN_FAILED,
            proof.account,
            method=proof.method,
            visitor=visitor,
            detail=f"{LOGIN_ERROR_ACTIVE.name} {proof.origin} {refusal}".rstrip(),
        )

    def _by_remember_token(
        self, cookies: list[KeyIssue], visitor: Visitor, credentials: Credentials
    ) -> Identity | None:
        # A browser may send an old cookie together with the new one. That is not theft.
        for cookie in sorted(cookies, key=lambda cookie: -cookie.counter):
            found = self._lineup.look_up(partial(self._remember.find, cookie))
            if found is None or self._remember.seconds_left(found[1]) <= 0:
                continue
            account, token, methods = found
            self._clocks.correct(token.last_seen_at)
            method = self._vouching.judge_of(account, token.method, methods)
            validated = self._validate(account, token, method, visitor)
            owner = outside_owner(account, methods)
            if validated and owner and owner is not method:
                validated = self._validate(validated, token, owner, visitor)
            identity = validated and self._redeem(validated, token, cookie.counter, visitor)
            if identity and identity.session:
                next_cookie = KeyIssue(cookie.token, identity.session.key_counter)
                credentials.give_key(next_cookie, self._remember.seconds_left(token))
                return identity
        return None

    def _redeem(
        self, account: Account, token: Key, counter: int, visitor: Visitor
    ) -> Identity | None:
        proof = Proof(account, token.method, Origin.REMEMBER, token.data, token.factor)
        try:
            self._remember.refuse_reuse(token, counter)  # `before_login` must not see a copy
            return self._sessions.open(
                proof, visitor, lambda ending: self._remember.advance(ending, token.key_id, counter)
            )
        except Reused:
            self._context.report(
                EventKind.KEY_REUSED, account, method=token.method, visitor=visitor
            )
            self._end(account, token, "its remember-me key was copied", visitor)
        except Refused as refusal:  # the token is kept, since the refusal may be temporary
            self._report(refusal, proof, visitor)
        except (Inactive, Superseded, SecondStepDue):
            pass
        return None

    def _validate(
        self, account: Account, record: Session | Key, method: Method | None, visitor: Visitor
    ) -> Account | None:
        """Return the refreshed account if the session or token is still valid. Otherwise end it."""
        found = self._vouching.standing(account, record, method, visitor)
        if isinstance(found, str):
            self._end(account, record, found, visitor)
            return None
        return found

    def _end_tokens(self, account: Account, visitor: Visitor, credentials: Credentials) -> None:
        """Revoke the browser's remember-me tokens, since an autologin session is tied to none."""
        for cookie in credentials.key_issues():
            found = self._remember.find(cookie)
            if found and found[0].user_id == account.user_id:
                self._end(account, found[1], "its browser's session was refused", visitor)

    def _end(self, account: Account, record: Session | Key, reason: str, visitor: Visitor) -> None:
        session_id = record.session_id if isinstance(record, Session) else None
        locked = self._sessions.ending(account.user_id, reason, visitor, carries_on=session_id)
        with suppress(Superseded), locked as ending:
            ending.device(record.key_id, session_id)
