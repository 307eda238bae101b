"""The TOTP pages: entering a code, enrolling or removing an app, and new recovery codes."""

import re
from typing import Any
from urllib.parse import urlsplit

import segno
from markupsafe import Markup

from authmw.base.errors import AccountError
from authmw.base.records import FactorKind
from authmw.core.login.second_step import Step
from authmw.core.sessions.losses import Loss
from authmw.features.contract import Kit
from authmw.features.mfa.enrolling import Enrolling, holder_of, refusal
from authmw.features.mfa.step import StepPage
from authmw.features.totp.rules import OFFER_EXPIRED, Totp
from authmw.web.guard import Visit
from authmw.web.page_request import Call, Part
from authmw.web.reply import Refusal, Reply

OWN_PAGE = "/account/totp"
_OFFER_COOKIE = "totp"


class CodeForm:
    def __init__(self, totp: Totp, step_page: StepPage) -> None:
        self._totp = totp
        self._step_page = step_page

    def part(self, call: Call, step: Step) -> Part | None:
        if not step.kinds:
            return Part("totp_offer.html", {"url": call.onward("/mfa/totp/new")})
        if FactorKind.TOTP in step.kinds:
            return Part("totp_code.html", {"url": call.onward("/mfa/totp")})
        return None

    def submit(self, call: Call, step: Step) -> Reply:
        return self._step_page.after(call, self._totp.answer(step, call.sent.text("code")))


class Enrolment:
    def __init__(self, kit: Kit, totp: Totp) -> None:
        self._kit = kit
        self._totp = totp
        settings = kit.core.settings
        self._issuer = settings.site_name or urlsplit(settings.base_url).hostname

    def show(self, enrolling: Enrolling, status: int = 200, error: str = "") -> Reply:
        call, account = enrolling.call, enrolling.holder.account
        # The issuer is only a label in the requester's own app, so the Host header is safe here.
        issuer = self._issuer or call.visitor.environ.get("HTTP_HOST", "").partition(":")[0]
        # The TOTP secret may be in the app already, so a reload or sign-in must not change it.
        carried = call.sent.text("offer") or call.jar.note(_OFFER_COOKIE)
        offer = self._totp.offer(account, issuer, carried)
        call.jar.set_note(_OFFER_COOKIE, offer.carried)
        if offer.has_replaced:
            error = call.words(OFFER_EXPIRED)
        held = self._kit.core.factors.of_user(account.user_id)
        return enrolling.page(
            "totp_new.html",
            status,
            error=error,
            qr_code=_qr_code(offer.uri),
            uri=offer.uri,
            key=" ".join(re.findall("....", offer.seed)),
            carried=offer.carried,
            has_app=any(one.kind == FactorKind.TOTP for one in held),
            losses=self._kit.core.losses.of_new_factor(
                call.words, FactorKind.TOTP, account.user_id
            ),
        )

    def submit(self, enrolling: Enrolling) -> Reply:
        call = enrolling.call
        try:
            outcome, codes = self._totp.enrol(
                enrolling.holder, call.sent.text("offer"), call.sent.text("code")
            )
        except AccountError as error:
            return self.show(enrolling, 400, call.explain(error))
        call.jar.set_note(_OFFER_COOKIE, "")
        return refusal(self._kit, call, outcome) or _codes_page(call, codes, enrolling.done_url())


class OwnPage:
    def __init__(self, kit: Kit, totp: Totp) -> None:
        self._kit = kit
        self._totp = totp

    def part(self, visit: Visit) -> Part:
        return Part("totp_summary.html", self._state(visit))

    def show(self, visit: Visit, status: int = 200, error: str = "") -> Reply:
        return visit.page("totp.html", status, error=error, **self._state(visit))

    def submit(self, visit: Visit) -> Reply:
        act = {"remove": self._remove, "new_codes": self._new_codes}.get(visit.sent.text("action"))
        if act is None:
            raise Refusal(400, "BAD_REQUEST")
        try:
            return act(visit)
        except AccountError as error:
            return self.show(visit, 400, visit.explain(error))

    def _remove(self, visit: Visit) -> Reply:
        if not visit.is_confirmed:
            losses = self._kit.core.losses.warning(
                visit.words, Loss.ALL_DEVICES, visit.user.user_id
            )
            return visit.ask_to_confirm("CONFIRM_REMOVE_TOTP", "REMOVE", losses)
        outcome = self._totp.remove(holder_of(self._kit, visit))
        return refusal(self._kit, visit, outcome) or visit.done("FACTOR_REMOVED", "/account")

    def _new_codes(self, visit: Visit) -> Reply:
        if not visit.is_confirmed:
            return visit.ask_to_confirm("CONFIRM_NEW_CODES", "NEW_CODES")
        outcome, codes = self._totp.renew_recovery_codes(holder_of(self._kit, visit))
        return refusal(self._kit, visit, outcome) or _codes_page(visit, codes, visit.url(OWN_PAGE))

    def _state(self, visit: Visit) -> dict[str, Any]:
        held = self._kit.core.factors.of_user(visit.user.user_id)
        return {
            "app": next((one for one in held if one.kind == FactorKind.TOTP), None),
            "codes_left": sum(one.kind == FactorKind.RECOVERY_CODE for one in held),
        }


def _codes_page(call: Call, codes: list[str], onward_url: str) -> Reply:
    return call.page("totp_codes.html", wide=False, codes=codes, onward_url=onward_url)


def _qr_code(uri: str) -> Markup:
    """Return the QR code as SVG, dark on white in any theme, or nothing if the URI is too long."""
    try:
        code = segno.make(uri, micro=False)
    except segno.DataOverflowError:
        return Markup()
    return Markup(code.svg_inline(light="#fff", omitsize=True))  # noqa: S704
