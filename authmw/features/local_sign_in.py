"""Signing in a local account whose owner a feature has authenticated."""

from dataclasses import dataclass

from authmw.base import names
from authmw.base.model import LOCAL_METHOD, LOGIN_ERROR_ACTIVE, User
from authmw.base.records import Proof
from authmw.core.accounts.accounts import account_by_id
from authmw.core.context import Context
from authmw.core.login.completion import Attempt, LoginCompletion, Outcome
from authmw.core.mail.account_mail import AccountMail
from authmw.core.methods.results import Verdict
from authmw.web import HttpError, PageRequest, Reply
from authmw.web.outcomes import onward

_REFUSED = Verdict(LOGIN_ERROR_ACTIVE, "SIGN_IN_REFUSED")


@dataclass(eq=False, repr=False)
class LocalSignIn:
    _context: Context
    _account_mail: AccountMail
    _completion: LoginCompletion

    def as_user(self, request: PageRequest, user: User, remember: bool) -> Reply:
        require_post(request)
        account = account_by_id(self._context, user.user_id)
        # An outside method alone says who may sign in to its accounts.
        if account and account.method == LOCAL_METHOD and self._account_mail.has_local_accounts:
            return self.complete(request, Proof(account, LOCAL_METHOD), remember)
        attempt = Attempt(request.info, request.jar, user.username)
        return _reply(request, self._completion.refuse(attempt, LOCAL_METHOD, _REFUSED))

    def complete(self, request: PageRequest, proof: Proof, remember: bool) -> Reply:
        account = proof.account
        name_key = names.canonical(account.username)
        attempt = Attempt(
            request.info, request.jar, account.username, remember=remember, known_as=name_key
        )
        return _reply(request, self._completion.complete(attempt, proof))


def require_post(request: PageRequest) -> None:
    """A GET has had no CSRF check, and may come from a mail scanner."""
    if request.info.environ.get("REQUEST_METHOD") != "POST":
        raise HttpError(405, "WRONG_METHOD")


def _reply(request: PageRequest, outcome: Outcome) -> Reply:
    if reply := onward(request.responder, request.info, outcome, request.target):
        return reply
    # Any other refusal would blame a password, and none was typed.
    message = outcome.error_msg if outcome.status is LOGIN_ERROR_ACTIVE else _REFUSED.error_msg
    return request.responder.refuse(request.info, 403, message, back_url=request.onward("/login"))
