"""Trial login: testing a username and password against one method, without signing anyone in."""

from dataclasses import dataclass

from authmw.base import model, names
from authmw.base.errors import AccountError
from authmw.base.model import LoginStatus, Profile
from authmw.base.records import Account
from authmw.core.accounts.accounts import account_by_id, may_adopt
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.login.password import WRONG
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.method import Method, throttled_name
from authmw.core.methods.results import Verdict
from authmw.core.request import RequestInfo
from authmw.core.throttling.throttle import Throttle, Throttled
from authmw.passwords.policy import is_usable
from authmw.store.accounts import users


@dataclass(frozen=True)
class TrialResult:
    """The result of a trial login. Its profile has neither a password hash nor session data."""

    status: LoginStatus
    error_msg: str
    profile: Profile | None = None
    user_id: int | None = None
    namesake: Account | None = None  # the account of that name, if the method may not use it


class TrialLogin:
    def __init__(self, context: Context, chain: MethodChain, throttle: Throttle) -> None:
        self._context = context
        self._chain = chain
        self._throttle = throttle

    def login(self, method: Method, username: str, password: str, info: RequestInfo) -> TrialResult:
        """Raises Throttled, because a trial could be used to guess passwords like the real form."""
        try:
            verdict = self._verify(method, username.strip(), password, info)
        except Throttled:
            self._report(method, username, model.LOGIN_ERROR_ATTEMPTS)
            raise
        self._report(method, username, verdict.status)
        who = verdict.claim.who if verdict.claim else None
        if isinstance(who, int):
            return TrialResult(verdict.status, "", self._stored_profile(who), who)
        shown = who and Profile(
            who.username, who.user_email, who.groups, who.external_id, who.group_id, who.user_type
        )
        namesake = self._name_conflict(method, who) if who else None
        return TrialResult(verdict.status, verdict.error_msg, shown, namesake=namesake)

    def _name_conflict(self, method: Method, profile: Profile) -> Account | None:
        name_key = names.canonical(profile.username)
        with self._context.database.reading() as connection:
            own = users.by_identity(connection, method.name, profile.external_id or name_key)
            namesake = None if own else users.by_name(connection, name_key)
        admin_group = self._context.settings.admin_group
        return None if namesake and may_adopt(method, namesake, admin_group) else namesake

    def _verify(self, method: Method, username: str, password: str, info: RequestInfo) -> Verdict:
        if not username:
            return Verdict(model.LOGIN_ERROR_USERNAME, "NO_USERNAME_SUPPLIED")
        if not password:
            return Verdict(model.LOGIN_ERROR_PASSWORD, "NO_PASSWORD_SUPPLIED")
        if not (method.takes_password and is_usable(password)):
            return Verdict(model.LOGIN_ERROR_PASSWORD, "LOGIN_ERROR_PASSWORD")
        try:
            rate_key = throttled_name([method, *self._chain.methods.values()], username)
        except AccountError:
            return Verdict(model.LOGIN_ERROR_USERNAME, "LOGIN_ERROR_USERNAME")
        with self._throttle.attempt(rate_key, info.address, None) as attempt:
            verdict = method.login(username, password, info)
            # Never `right`: a server that the administrator chose must not reset the limits.
            attempt.wrong = verdict.status in WRONG
        return verdict

    def _stored_profile(self, user_id: int) -> Profile | None:
        account = account_by_id(self._context, user_id)
        if account is None:
            return None
        user = self._context.user_row(account)
        return Profile(user.username, user.user_email, user.groups, user_type=user.user_type)

    def _report(self, method: Method, username: str, status: LoginStatus) -> None:
        name = username[: model.MAX_NAME_LENGTH]
        self._context.report(EventKind.LOGIN_TRIED, name, method=method.name, detail=status.name)
