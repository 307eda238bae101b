"""`/admin/sessions`: listing and ending the sessions of all users."""

from authmw.app.build import Core
from authmw.core.sessions.devices import device_id
from authmw.core.sessions.losses import Loss
from authmw.features.admin.people import shared
from authmw.features.admin.people.listings import Roster
from authmw.web.forms.parsing import read_id
from authmw.web.guard import Visit
from authmw.web.reply import Refusal, Reply

ROUTE = "/admin/sessions"


class SessionList:
    def __init__(self, core: Core, roster: Roster) -> None:
        self._revocation = core.revocation
        self._losses = core.losses
        self._roster = roster

    def show(self, visit: Visit, status: int = 200, error: str = "") -> Reply:
        listing = self._roster.sessions(_after(visit))
        return visit.page(
            "admin_sessions.html",
            status,
            error=error,
            current=visit.session.session_id,
            **shared.paging(visit, listing, ROUTE),
        )

    def submit(self, visit: Visit) -> Reply:
        action, session_id = visit.sent.text("action"), read_id(visit.sent.text("session"))
        if action == "end_all":
            return self._end_all(visit)
        if action == "end" and session_id:
            return self._end(visit, session_id)
        raise Refusal(400, "BAD_REQUEST")

    def _end_all(self, visit: Visit) -> Reply:
        if not visit.is_confirmed:
            losses = self._losses.warning(visit.words, Loss.EVERYTHING, None)
            return visit.ask_to_confirm("CONFIRM_END_EVERYONE", "END_EVERYONE", losses)
        self._revocation.revoke_all()
        return shared.signed_out(visit)

    def _end(self, visit: Visit, session_id: int) -> Reply:
        after, session = _after(visit), self._roster.session(session_id)
        # All sessions of one remember-me token end together.
        is_this_device = session is not None and device_id(session) == device_id(visit.session)
        if is_this_device and not visit.is_confirmed:
            return visit.ask_to_confirm("CONFIRM_END_OWN", "SIGN_OUT")
        if not (session and self._revocation.revoke(session_id)):
            return self.show(visit, 404, visit.words("SESSION_IS_GONE"))
        if is_this_device:
            return shared.signed_out(visit)
        return visit.done("DEVICE_ENDED", ROUTE, after=after)


def _after(visit: Visit) -> int | None:
    return read_id(visit.query.text("after"))
