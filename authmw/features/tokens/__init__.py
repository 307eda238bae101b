"""Personal API tokens. Their rules are in the core, since revocation always needs them."""

from authmw.core.login.api_tokens import PREFIX, TokenSettings
from authmw.features.contract import Feature
from authmw.web import Registry, fresh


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
        web.credential(
            "bearer",
            lambda text, info: tokens.identify(text, info) if text.startswith(PREFIX) else None,
        )
