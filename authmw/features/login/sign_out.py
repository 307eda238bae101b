"""`/logout`."""

from typing import Any

from authmw.core.revocation import Revocation
from authmw.core.visitor import Visitor
from authmw.features.login.whoami import Whoami
from authmw.model import GUEST
from authmw.web import forms
from authmw.web.cookies import Jar
from authmw.web.messages import translate
from authmw.web.reply import Reply
from authmw.web.responder import Responder


class SignOutPage:
    def __init__(self, responder: Responder, whoami: Whoami, revocation: Revocation) -> None:
        self._responder = responder
        self._urls = responder.urls
        self._whoami = whoami
        self._revocation = revocation

    def show(self, visitor: Visitor, jar: Jar) -> Reply:
        identity = self._whoami.if_known(visitor, jar)
        if identity and not identity.user:
            return self._responder.page(visitor, 200, "signed_out.html")
        target = forms.query(visitor).get("next", "")
        return self._form(visitor, jar, target, 200, user=identity and identity.user)

    def submit(self, visitor: Visitor, jar: Jar) -> Reply:
        same_origin = self._responder.forgery.check_headers(visitor)
        sent = forms.submission(visitor)
        target = sent.text("next") or forms.query(visitor).get("next", "")
        if not (same_origin or sent.is_json or self._responder.forgery.has_token(jar, sent)):
            return self._form(visitor, jar, target, 403, error=translate("FORM_EXPIRED"))
        self._revocation.sign_out(visitor, jar)
        if sent.is_json:
            return Reply.json(200, {"user": GUEST.as_dict()})
        signed_out = self._urls.route(visitor, "/logout")
        return Reply.redirect(303, self._urls.safe_next(visitor, target) or signed_out)

    def _form(self, visitor: Visitor, jar: Jar, target: str, status: int, **values: Any) -> Reply:
        return self._responder.page(
            visitor,
            status,
            "logout.html",
            next=self._urls.safe_next(visitor, target),
            csrf_token=self._responder.forgery.token(jar.form_token()),
            **values,
        )
