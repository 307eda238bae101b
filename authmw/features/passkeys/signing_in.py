"""Signing in with a passkey: alone at `/login/passkey`, or as second factor at `/mfa/passkey`."""

from authmw.base.records import FactorKind
from authmw.core.login.completion import Attempt
from authmw.core.login.second_step import Step
from authmw.core.request import Visitor
from authmw.features.contract import Kit
from authmw.features.login import choices_of
from authmw.features.mfa.step import StepPage
from authmw.features.passkeys.rules import Passkeys
from authmw.web.cookies.jar import Jar
from authmw.web.page_request import Call, Part
from authmw.web.reply import Reply

SCRIPT = "passkeys.js"


class Alone:
    def __init__(self, kit: Kit, passkeys: Passkeys) -> None:
        self._responder = kit.responder
        self._choices = choices_of(kit)
        self._passkeys = passkeys

    def part(
        self, visitor: Visitor, jar: Jar, target: str, is_reauthentication: bool
    ) -> Part | None:
        if not self._passkeys.may_sign_anyone_in:
            return None
        given = {
            "url": self._responder.urls.with_next(visitor, "/login/passkey", target),
            "options": self._passkeys.options_to_sign_in(jar.form_token()),
            "csrf_token": self._responder.forgery.token(jar.form_token()),
        }
        return Part("passkey_alone.html", given, SCRIPT)

    def show(self, call: Call) -> Reply:
        return Reply.redirect(303, call.onward("/login"))

    def submit(self, call: Call) -> Reply:
        attempt = Attempt(call.visitor, call.jar, remember=call.sent.flag("remember"))
        answer = call.sent.text("credential")
        outcome = self._passkeys.sign_in(attempt, answer, call.jar.form_token())
        return self._choices.after(call.visitor, call.jar, call.target, outcome)


class AsSecondFactor:
    def __init__(self, passkeys: Passkeys, step_page: StepPage) -> None:
        self._passkeys = passkeys
        self._step_page = step_page

    def part(self, call: Call, step: Step) -> Part | None:
        if not step.kinds:
            return Part("passkey_offer.html", {"url": call.onward("/mfa/passkey/new")})
        if FactorKind.PASSKEY not in step.kinds:
            return None
        given = {
            "url": call.onward("/mfa/passkey"),
            "options": self._passkeys.options_for_step(step),
            "is_only": len(step.kinds) == 1,
        }
        return Part("passkey_step.html", given, SCRIPT)

    def submit(self, call: Call, step: Step) -> Reply:
        outcome = self._passkeys.answer(step, call.sent.text("credential"))
        return self._step_page.after(call, outcome)
