"""The sign-in page: a button for each provider, and the form if any method takes a password."""

from typing import Any

from authmw.core.providers import Providers
from authmw.core.signin import SignIn
from authmw.core.visitor import Visitor
from authmw.web.cookies import Jar
from authmw.web.reply import Reply
from authmw.web.responder import Responder


class Choices:
    def __init__(self, responder: Responder, sign_in: SignIn, providers: Providers) -> None:
        self._responder = responder
        self._sign_in = sign_in
        self._providers = providers

    def page(
        self,
        visitor: Visitor,
        jar: Jar,
        target: str,
        status: int,
        *,
        error: str = "",
        only: str | None = None,
        **values: Any,
    ) -> Reply:
        """`error` is a message or its id. `only` is the method to re-authenticate with."""
        responder = self._responder
        takes_password = any(only in (None, one.name) for one in self._sign_in.methods())
        buttons = [
            {
                "name": name,
                "label": method.options.label,
                "url": responder.urls.with_next(visitor, f"/login/{name}", target),
            }
            for name, method in self._providers.with_hook("begin").items()
            if only in (None, name)
        ]
        return responder.page(
            visitor,
            status,
            "login.html",
            error=responder.words(visitor)(error),
            next=target,
            providers=buttons,
            takes_password=takes_password,
            csrf_token=responder.forgery.token(jar.form_token()) if takes_password else "",
            may_remember=bool(responder.settings.remember_for),
            **{"reauth": only is not None, **values},
        )
