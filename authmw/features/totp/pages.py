"""The TOTP pages: entering a code, and enrolling or removing an app."""

import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import segno
from markupsafe import Markup

from authmw.base.errors import AccountError
from authmw.base.records import FactorKind
from authmw.core.login.second_step import Step
from authmw.core.sessions.losses import Losses
from authmw.features.mfa.account import RecoveryPage, Removal
from authmw.features.mfa.enrolment import Enrolling
from authmw.features.mfa.recovery import usable_codes
from authmw.features.totp.rules import OFFER_EXPIRED, Totp, is_app
from authmw.web import PageRequest, Reply, Section, UserRequest

OWN_PAGE = "/account/totp"
_OFFER_COOKIE = "totp"


def step_section(request: PageRequest, step: Step) -> Section | None:
    if not step.kinds:
        return Section("totp_offer.html", {"url": request.onward("/mfa/totp/new")})
    if FactorKind.TOTP in step.kinds:
        return Section("totp_code.html", {"url": request.onward("/mfa/totp")})
    return None


@dataclass(eq=False, repr=False)
class Enrolment:
    _totp: Totp
    _losses: Losses

    def show(self, enrolling: Enrolling, status: int = 200, error: str = "") -> Reply:
        request, account = enrolling.request, enrolling.owner.account
        settings = request.responder.settings
        issuer = settings.site_name or urlsplit(settings.base_url).hostname
        # The issuer is only a label in the requester's own app, so the Host header is safe here.
        issuer = issuer or request.info.environ.get("HTTP_HOST", "").partition(":")[0]
        # The TOTP secret may be in the app already, so a reload or sign-in must not change it.
        carried = request.sent.text("offer") or request.jar.note(_OFFER_COOKIE)
        offer = self._totp.offer(account, issuer, carried)
        request.jar.set_note(_OFFER_COOKIE, offer.carried)
        if offer.has_replaced:
            error = request.translator(OFFER_EXPIRED)
        held = self._totp.factors_of(account.user_id)
        return enrolling.page(
            "totp_new.html",
            status,
            error=error,
            qr_code=_qr_code(offer.uri),
            uri=offer.uri,
            key=" ".join(re.findall("....", offer.secret)),
            carried=offer.carried,
            has_app=any(map(is_app, held)),
            losses=self._losses.of_new_factor(request.translator, FactorKind.TOTP, account.user_id),
        )

    def submit(self, enrolling: Enrolling) -> Reply:
        request = enrolling.request
        try:
            offer, code = request.sent.text("offer"), request.sent.text("code")
            outcome, codes = self._totp.enrol(enrolling.owner, offer, code)
        except AccountError as error:
            return self.show(enrolling, 400, request.explain(error))
        request.jar.set_note(_OFFER_COOKIE, "")
        return enrolling.finish(outcome, codes)


@dataclass(eq=False, repr=False)
class OwnPage:
    _totp: Totp
    _recovery_page: RecoveryPage
    _removal: Removal

    def section(self, request: UserRequest) -> Section:
        return Section("totp_summary.html", self._state(request))

    def show(self, request: UserRequest, status: int = 200, error: str = "") -> Reply:
        return request.page("totp.html", status, error=error, **self._state(request))

    def submit(self, request: UserRequest) -> Reply:
        act = request.action({"remove": self._remove, "new_codes": self._new_codes})
        try:
            return act(request)
        except AccountError as error:
            return self.show(request, 400, request.explain(error))

    def _remove(self, request: UserRequest) -> Reply:
        return self._removal.submit(request, is_app, "CONFIRM_REMOVE_TOTP", "/account")

    def _new_codes(self, request: UserRequest) -> Reply:
        return self._recovery_page.renew(request, OWN_PAGE)

    def _state(self, request: UserRequest) -> dict[str, Any]:
        held = self._totp.factors_of(request.user_id)
        return {"app": next(filter(is_app, held), None), "codes_left": len(usable_codes(held))}


def _qr_code(uri: str) -> Markup:
    """Return the QR code as SVG, dark on white in any theme, or nothing if the URI is too long."""
    try:
        code = segno.make(uri, micro=False)
    except segno.DataOverflowError:
        return Markup()
    return Markup(code.svg_inline(light="#fff", omitsize=True))  # noqa: S704
