"""One configured sign-in method: calls its plugin's hooks, and handles their errors."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, NoReturn, Self

from authmw.base import names
from authmw.base.errors import AccountError, Unavailable
from authmw.base.logs import log
from authmw.base.model import LOGIN_ERROR_EXTERNAL_AUTH, PASSKEY, TOKEN, Flow, Profile, SessionRow
from authmw.base.records import Account, Record, Session, UserRows
from authmw.base.redaction import describe, redact
from authmw.config.declared import setting
from authmw.core.methods import results
from authmw.core.methods.hooks import Hook
from authmw.core.methods.results import Claim, Verdict
from authmw.core.request import RequestInfo

OUTAGE = Verdict(LOGIN_ERROR_EXTERNAL_AUTH)
_MESSAGE_ID = re.compile(r"[A-Z]+(_[A-Z0-9]+)+")
_TOKEN = re.compile(r"(?![a-z_]+$)\S{8,}")  # not an error's name, such as access_denied
_MAX_TOKENS = 20


@dataclass(frozen=True)
class Options:
    """The settings that every method has."""

    link_existing: bool = setting(
        False, help="Take over an account of the same name, unless it is an administrator's."
    )
    store_password: bool = setting(
        False, help="Store a hash of each password, for use if the site switches to the db method."
    )
    label: str = setting(
        "", help="What people see as this method's name, on its sign-in button and in lists."
    )


class InitResult(NamedTuple):
    """The `init` hook's message for the administrator. Both fields are empty if all is well."""

    problem: str = ""
    warning: str = ""  # no reason to refuse the settings


@dataclass(frozen=True)
class Method:
    name: str
    hooks: Mapping[str, Hook]  # only those that the plugin implements
    options: Options = field(default_factory=Options)
    secrets: Sequence[str] = field(default=(), repr=False)
    fault: str = ""  # why the plugin could not be loaded
    takes_password: bool = True
    links_by_name: bool = True
    notices_removal: bool = False
    locale_dir: Path | None = None
    user_rows: UserRows = field(default_factory=lambda: UserRows("", {}))  # the site's

    @classmethod
    def broken(cls, name: str, fault: str) -> Self:
        """Return a placeholder for a method that cannot load, so its users keep their sessions."""

        def refuse() -> NoReturn:
            raise Unavailable(fault)

        hooks = {hook: Hook(hook, refuse, {}) for hook in ("init", "login", "validate_session")}
        return cls(name, hooks, fault=fault)

    def init(self) -> str:
        """Return the problem that the `init` hook reports, or ""."""
        return self._run_init(None).problem

    def check(self, request: RequestInfo | None = None) -> InitResult:
        """Run the `init` hook, and return its messages prefixed with the method's name."""
        if self.fault:
            return InitResult(self.fault)
        return InitResult(*map(self._with_name_prefix, self._run_init(request)))

    def login(self, username: str, password: str, request: RequestInfo | None) -> Verdict:
        return self._verdict("login", request, (username, password), [password])

    def plain_name(self, username: str) -> str | None:
        """Return the canonical username for this spelling, if the plugin has the hook for that."""
        try:
            if "plain_name" in self.hooks:
                return names.canonical(self.hooks["plain_name"](None, username.strip()))
        except AccountError:
            pass  # such as what is left of "@example.org"
        except Exception as error:
            log.error("%s", self._failure("plain_name", error))
        return None

    def begin(self, flow: Flow, request: RequestInfo) -> str:
        """Return the provider's URL at which a redirect sign-in starts. Raises Unavailable."""
        try:
            url = results.read_url(self.hooks["begin"](request, flow))
            results.as_json(flow.memo, "memo", results.MAX_MEMO_BYTES)
        except Exception as error:
            raise Unavailable(self._failure("begin", error, _tokens_in(flow.memo))) from None
        return url

    def callback(self, flow: Flow, query: Mapping[str, str], request: RequestInfo) -> Verdict:
        return self._verdict("callback", request, (flow, query), _tokens_in(flow.memo, query))

    def backchannel(self, fields: Mapping[str, str], request: RequestInfo) -> bool:
        """Return whether the plugin accepts a back-channel request. Raises Unavailable."""
        try:
            return self.hooks["backchannel"](request, fields) is True
        except Exception as error:
            raise Unavailable(self._failure("backchannel", error, _tokens_in(fields))) from None

    def autologin(self, request: RequestInfo) -> Claim | None:
        request.keep_copy()
        try:
            return results.read_autologin(self.hooks["autologin"](request))
        except Exception as error:
            log.error("%s", self._failure("autologin", error))
            return None

    def validate(
        self, account: Account, record: Record, request: RequestInfo | None
    ) -> bool | Profile:
        """Run the `validate_session` hook. Raises Unavailable if the hook fails."""
        hook = self.hooks.get("validate_session")
        if hook is None:
            return True
        if request:
            request.keep_copy()  # so that a later recheck shows the hook the same request
        row = self._row(account, record)
        try:
            return results.read_validation(hook(request, row), row)
        except Exception as error:
            raise Unavailable(self._failure("validate_session", error)) from None

    def logout(
        self, account: Account, session: Session, request: RequestInfo | None, new_session: bool
    ) -> None:
        try:
            if "logout" in self.hooks:
                self.hooks["logout"](request, self._row(account, session), new_session)
        except Exception as error:
            log.error("%s", self._failure("logout", error))

    def logout_redirect(
        self, account: Account, session: Session, request: RequestInfo, back: str
    ) -> str:
        """Return the URL at which to sign out of the provider too, or ""."""
        try:
            if hook := self.hooks.get("logout_redirect"):
                url = hook(request, self._row(account, session), back)
                return results.read_url(url) if url else ""
        except Exception as error:
            log.error("%s", self._failure("logout_redirect", error))
        return ""

    def _run_init(self, request: RequestInfo | None) -> InitResult:
        try:
            answer = self.hooks["init"](request) if "init" in self.hooks else None
            if answer is True:
                answer = "init returned True. It must return False when all is well, or a message."
            message = redact(str(answer or ""), self.secrets)
        except Exception as error:
            return InitResult(describe(error, self.secrets))
        return InitResult(warning=message) if isinstance(answer, Warning) else InitResult(message)

    def _with_name_prefix(self, message: str) -> str:
        is_named = message.startswith((f"{self.name}.", f"{self.name}:"))
        return message if is_named or not message else f"{self.name}: {message}"

    def _verdict(
        self, hook: str, request: RequestInfo | None, args: Sequence[object], hidden: Sequence[str]
    ) -> Verdict:
        try:
            verdict = results.read_login(self.hooks[hook](request, *args))
        except Exception as error:
            log.error("%s", self._failure(hook, error, hidden))
            return OUTAGE
        if _MESSAGE_ID.fullmatch(verdict.error_msg):
            return verdict
        return verdict._replace(error_msg=redact(verdict.error_msg, [*hidden, *self.secrets]))

    def _row(self, account: Account, record: Record) -> SessionRow:
        # A method sees only its own external id and session data, never another method's.
        issuer = account.method if record.method in (PASSKEY, TOKEN) else record.method
        data = record.data if issuer == self.name else None
        session_id = record.session_id if isinstance(record, Session) else None
        row = object.__new__(SessionRow)  # as in UserRows, since this runs on every request
        row.__dict__.update(
            vars(self.user_rows.of(account)),
            external_id=account.external_id if account.method == self.name else None,
            session_data=None if data is None else json.loads(data),
            session_id=session_id or None,
            session_method=record.method,
            session_start=record.created_at,
            session_time=record.last_seen_at,
            session_ip=record.address,
            session_browser=record.user_agent,
            signing_in=session_id == 0,
        )
        return row

    def _failure(self, hook: str, error: Exception, hidden: Sequence[str] = ()) -> str:
        cause = describe(error, [*hidden, *self.secrets])
        return f"{hook} of the method {self.name} failed: {cause}"


def throttled_name(methods: Iterable[Method], username: str) -> str:
    """Return the username that failed sign-ins are throttled under. Raises AccountError."""
    as_typed = names.canonical(username)
    plain = (method.plain_name(username) for method in methods)
    return next((name for name in plain if name and name != as_typed), as_typed)


def _tokens_in(*sources: Mapping[str, object]) -> list[str]:
    """Return the values that could be a code or a token, and so must stay out of the log."""
    texts = [one for source in sources for one in source.values() if isinstance(one, str)]
    return [text for text in texts if _TOKEN.fullmatch(text)][:_MAX_TOKENS]
