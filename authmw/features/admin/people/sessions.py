"""`/admin/sessions`: listing and ending the sessions of all users."""

from authmw.core.sessions.devices import device_id
from authmw.core.sessions.losses import Loss, Losses
from authmw.core.sessions.revocation import Revocation
from authmw.features.admin.people import shared
from authmw.features.admin.people.listings import Listings
from authmw.web import HttpError, Reply, UserRequest
from authmw.web.forms.parsing import read_id

ROUTE = "/admin/sessions"


class SessionList:
    def __init__(self, revocation: Revocation, losses: Losses, listings: Listings) -> None:
        self._revocation = revocation
        self._losses = losses
        self._listings = listings

    def show(self, request: UserRequest, status: int = 200, error: str = "") -> Reply:
        listing = self._listings.sessions(shared.after_id(request))
        return request.page(
            "admin_sessions.html",
            status,
            error=error,
            current=request.session.session_id,
            **shared.paging(request, listing, ROUTE),
        )

    def submit(self, request: UserRequest) -> Reply:
        action, session_id = request.sent.text("action"), read_id(request.sent.text("session"))
        if action == "end_all":
            return self._end_all(request)
        if action == "end" and session_id:
            return self._end(request, session_id)
        raise HttpError(400, "BAD_REQUEST")

    def _end_all(self, request: UserRequest) -> Reply:
        if not request.is_confirmed:
            losses = self._losses.warning(request.translator, Loss.EVERYTHING, None)
            return request.ask_to_confirm("CONFIRM_END_EVERYONE", "END_EVERYONE", losses)
        self._revocation.revoke_all()
        return shared.signed_out(request)

    def _end(self, request: UserRequest, session_id: int) -> Reply:
        after, session = shared.after_id(request), self._listings.session(session_id)
        # All sessions of one remember-me token end together.
        is_this_device = session is not None and device_id(session) == device_id(request.session)
        if is_this_device and not request.is_confirmed:
            return request.ask_to_confirm("CONFIRM_END_OWN", "SIGN_OUT")
        if not (session and self._revocation.revoke(session_id)):
            return self.show(request, 404, request.translator("SESSION_IS_GONE"))
        if is_this_device:
            return shared.signed_out(request)
        return request.done("DEVICE_ENDED", ROUTE, after=after)
