"""Signing in with a passkey: alone at `/login/passkey`, or as second factor at `/mfa/passkey`."""

from dataclasses import dataclass

from authmw.base.records import FactorKind
from authmw.core.login.completion import Attempt
from authmw.core.login.second_step import Step
from authmw.core.request import RequestInfo
from authmw.features.login.form import LoginForm
from authmw.features.passkeys.rules import Passkeys
from authmw.web import Jar, PageRequest, Reply, Responder, Section

SCRIPT = "passkeys.js"


@dataclass(eq=False, repr=False)
class Passwordless:
    _passkeys: Passkeys
    _responder: Responder
    _login_form: LoginForm

    def section(self, info: RequestInfo, jar: Jar, target: str, reauth: bool) -> Section | None:
        if not self._passkeys.may_sign_anyone_in:
            return None
        given = {
            "url": self._responder.urls.with_next(info, "/login/passkey", target),
            "options": self._passkeys.options_to_sign_in(jar.form_token()),
            "csrf_token": self._responder.csrf.token(jar.form_token()),
        }
        return Section("passkey_alone.html", given, SCRIPT)

    def show(self, request: PageRequest) -> Reply:
        return Reply.redirect(303, request.onward("/login"))

    def submit(self, request: PageRequest) -> Reply:
        attempt = Attempt(request.info, request.jar, remember=request.sent.flag("remember"))
        answer = request.sent.text("credential")
        outcome = self._passkeys.sign_in(attempt, answer, request.jar.form_token())
        return self._login_form.after(request.info, request.jar, request.target, outcome)


def step_section(passkeys: Passkeys, request: PageRequest, step: Step) -> Section | None:
    if not step.kinds:
        return Section("passkey_offer.html", {"url": request.onward("/mfa/passkey/new")})
    if FactorKind.PASSKEY not in step.kinds:
        return None
    given = {
        "url": request.onward("/mfa/passkey"),
        "options": passkeys.options_for_step(step),
        "is_only": len(step.kinds) == 1,
    }
    return Section("passkey_step.html", given, SCRIPT)
