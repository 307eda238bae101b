"""Personal API tokens. Their rules are in the core, since revocation always needs them."""

from authmw.core.login.api_tokens import PREFIX, BadToken, TokenSettings
from authmw.core.request import RequestInfo, Work
from authmw.core.sessions.sessions import Identity
from authmw.features.contract import Feature
from authmw.web import Jar, Refusal, Registry, fresh
from authmw.web.credentials import CredentialReader

_INVALID = 'Bearer realm="authmw", error="invalid_token"'


class TokensFeature(Feature[TokenSettings]):
    name = "tokens"
    Settings = TokenSettings
    commands = ("authmw.features.tokens.commands:token",)

    def register(self, web: Registry) -> None:
        from authmw.features.tokens.pages import ROUTE, TokensPage

        tokens = self.services.api_tokens
        page = TokensPage(tokens, self.services.validator, self.services.chain)
        web.section("account", page.section)
        web.routes({ROUTE: {"GET": fresh(page.show), "POST": page.submit}}, access="user")

        def read(text: str, info: RequestInfo, _: Jar) -> Identity | None:
            try:
                return tokens.identify(text, info) if text.startswith(PREFIX) else None
            except BadToken:
                reply = web.responder.refuse_script(info, 401, "BAD_TOKEN")
                raise Refusal(reply.with_header("WWW-Authenticate", _INVALID)) from None

        def work(text: str, _: RequestInfo) -> Work:
            return Work.LOOKUP if text.startswith(PREFIX) else Work.NONE

        web.credential("bearer", CredentialReader(read, work))
