"""`/account/password`: changing one's own password."""

from authmw.base.errors import AccountError
from authmw.base.model import LOGIN_ERROR_ATTEMPTS
from authmw.core.login.completion import Attempt
from authmw.core.sessions.losses import Loss, Losses
from authmw.features.account.password_change import PasswordChange
from authmw.web.guard import Visit
from authmw.web.outcomes import message_of, with_retry_after
from authmw.web.reply import Refusal, Reply


class PasswordPage:
    def __init__(self, password_change: PasswordChange, losses: Losses) -> None:
        self._losses = losses
        self._password_change = password_change

    def show(self, visit: Visit) -> Reply:
        self._require_password(visit)
        # Re-authenticate now, and not after the passwords have been typed.
        return self._form(visit, 200) if visit.is_fresh else visit.ask_to_reauthenticate()

    def submit(self, visit: Visit) -> Reply:
        self._require_password(visit)
        old, remembered = visit.sent.text("old_password"), visit.session.key_id is not None
        attempt = Attempt(visit.visitor, visit.jar, visit.user.username, old, remembered)
        try:
            outcome = self._password_change.change(attempt, visit.session, visit.new_password())
        except AccountError as error:
            return self._form(visit, 400, visit.explain(error))
        if outcome.identity.user:
            return visit.done("PASSWORD_CHANGED", "/account")
        status = 429 if outcome.status is LOGIN_ERROR_ATTEMPTS else 403
        page = self._form(visit, status, message_of(outcome, visit.words))
        return with_retry_after(page, outcome)

    def _require_password(self, visit: Visit) -> None:
        if not self._password_change.is_offered(visit.user.username):
            raise Refusal(404, "NO_PASSWORD_HERE")

    def _form(self, visit: Visit, status: int, error: str = "") -> Reply:
        min_length = visit.responder.settings.password_min_length
        losses = self._losses.warning(visit.words, Loss.EVERYTHING, visit.user.user_id)
        return visit.page(
            "password.html", status, error=error, min_length=min_length, losses=losses
        )
