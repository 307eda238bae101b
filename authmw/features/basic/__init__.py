"""HTTP Basic authentication, for clients such as git, pip and WebDAV."""

from authmw.base.model import BASIC
from authmw.features.contract import Feature
from authmw.web import Registry
from authmw.web.credentials import CredentialReader


class BasicFeature(Feature[None]):
    name = BASIC

    def register(self, web: Registry) -> None:
        from authmw.core.login.sessionless import SessionlessLogin
        from authmw.features.basic.reader import CHALLENGE, BasicReader

        site = self.services
        login = SessionlessLogin(
            site.context,
            site.chain,
            site.sessions,
            site.password_login,
            site.completion,
            site.validator,
        )
        tokens = site.api_tokens if "tokens" in site.settings.features else None
        reader = BasicReader(web.responder, login, tokens)
        web.credential("basic", CredentialReader(reader.read, reader.work), CHALLENGE)
