"""`/account/password`: changing one's own password."""

from authmw.base.errors import AccountError
from authmw.base.model import LOGIN_ERROR_ATTEMPTS
from authmw.core.login.completion import Attempt
from authmw.core.sessions.losses import Loss, Losses
from authmw.features.account.password_change import PasswordChange
from authmw.web import HttpError, Reply, UserRequest
from authmw.web.outcomes import message_of, with_retry_after


class PasswordPage:
    def __init__(self, password_change: PasswordChange, losses: Losses) -> None:
        self._losses = losses
        self._password_change = password_change

    def show(self, request: UserRequest) -> Reply:
        self._require_password(request)
        # Re-authenticate now, and not after the passwords have been typed.
        return self._form(request, 200) if request.is_fresh else request.ask_to_reauthenticate()

    def submit(self, request: UserRequest) -> Reply:
        self._require_password(request)
        old, remembered = request.sent.text("old_password"), request.session.key_id is not None
        attempt = Attempt(request.info, request.jar, request.user.username, old, remembered)
        try:
            outcome = self._password_change.change(attempt, request.session, request.new_password())
        except AccountError as error:
            return self._form(request, 400, request.explain(error))
        if outcome.identity.user:
            return request.done("PASSWORD_CHANGED", "/account")
        status = 429 if outcome.status is LOGIN_ERROR_ATTEMPTS else 403
        page = self._form(request, status, message_of(outcome, request.translator))
        return with_retry_after(page, outcome)

    def _require_password(self, request: UserRequest) -> None:
        if not self._password_change.is_offered(request.user.username):
            raise HttpError(404, "NO_PASSWORD_HERE")

    def _form(self, request: UserRequest, status: int, error: str = "") -> Reply:
        losses = self._losses.warning(request.translator, Loss.EVERYTHING, request.user_id)
        return request.page("password.html", status, error=error, losses=losses)
