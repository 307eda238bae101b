"""The provider's endpoints: discovery, keys, token and userinfo."""

import base64
import secrets
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import quote

from authmw.errors import Unavailable
from authmw.plugins.oidc.addresses import is_loopback, is_secure
from authmw.plugins.oidc.cache import Cached, Now
from authmw.plugins.oidc.refusal import Refused, error_code
from authmw.plugins.oidc.settings import DISCOVERY_PATH, OidcSettings
from authmw.plugins.oidc.signatures import Keys, read_keys
from authmw.plugins.oidc.transport import Answer, Transport

# Short, so that visitors get this site's 503 and are not sent on to a provider that is down.
METADATA_SECONDS = 60


class Metadata(NamedTuple):
    authorization_endpoint: str
    token_endpoint: str
    jwks_uri: str
    userinfo_endpoint: str
    end_session_endpoint: str
    sends_iss: bool


class Provider:
    """Every method raises Unavailable if the provider is down or misconfigured."""

    def __init__(self, settings: OidcSettings, name: str, now: Now) -> None:
        self._settings = settings
        self._name = name
        self._transport = Transport(settings, name, now)
        self._metadata = Cached(self._discover, now)
        self.keys = Cached(self._fetch_keys, now)

    def metadata(self) -> Metadata:
        return self._metadata.get(METADATA_SECONDS)

    def redeem(self, code: str, verifier: str, callback_url: str) -> tuple[str, str]:
        """Return the ID token and the access token. Raises Refused."""
        status, fields = self._ask_for_tokens(code, verifier, callback_url)
        if status != 200:
            raise Refused(f"the token endpoint answered with {error_code(fields.get('error'))}")
        id_token, access_token = fields.get("id_token"), fields.get("access_token")
        if not (isinstance(id_token, str) and isinstance(access_token, str)):
            raise Unavailable("The token endpoint sent no ID token and access token.")
        return id_token, access_token

    def try_credentials(self, callback_url: str) -> None:
        """Offer a made-up code. A provider judges the client before it looks at that."""
        self._ask_for_tokens(secrets.token_urlsafe(), secrets.token_urlsafe(), callback_url)

    def userinfo(self, access_token: str, subject: str) -> dict[str, Any]:
        """Raises Refused."""
        url = self._settings.userinfo and self.metadata().userinfo_endpoint
        if not url:
            return {}
        claims = self._document(url, "userinfo", f"Bearer {access_token}")
        if claims.get("sub") != subject:
            raise Refused("userinfo is about someone other than the ID token's subject")
        return claims

    def _ask_for_tokens(self, code: str, verifier: str, callback_url: str) -> Answer:
        name, url = self._name, self.metadata().token_endpoint
        authorization, form = self._credentials()
        form |= {"grant_type": "authorization_code", "redirect_uri": callback_url}
        form |= {"code": code, "code_verifier": verifier}
        answer = self._transport.ask(url, authorization, form)
        error = error_code(answer.fields.get("error"))
        if answer.status == 401 or error in ("invalid_client", "unauthorized_client"):
            raise Unavailable(
                f"{name}.client_secret: the provider answered with {error}. Check this, "
                f"{name}.client_id and {name}.client_auth."
            )
        if answer.status not in (200, 400, 403) or not answer.fields:
            raise Unavailable(self._unusable(url, "issuer", answer))
        return answer

    def _credentials(self) -> tuple[str, dict[str, str]]:
        client_id, secret = self._settings.client_id, self._settings.client_secret
        if self._settings.client_auth == "post":
            return "", {"client_id": client_id, "client_secret": secret}
        pair = f"{quote(client_id, safe='')}:{quote(secret, safe='')}"  # RFC 6749, 2.3.1
        return f"Basic {base64.b64encode(pair.encode()).decode()}", {}

    def _discover(self) -> Metadata:
        issuer = self._settings.issuer
        found = self._document(issuer.rstrip("/") + DISCOVERY_PATH, "issuer")
        if found.get("issuer") != issuer:
            raise Unavailable(
                f"{self._name}.issuer: the provider calls itself {found.get('issuer')!a:.200}. "
                "The two must be exactly the same."
            )
        return Metadata(
            self._endpoint(found, "authorization_endpoint"),
            self._endpoint(found, "token_endpoint"),
            self._endpoint(found, "jwks_uri"),
            self._endpoint(found, "userinfo_endpoint", optional=True),
            self._endpoint(found, "end_session_endpoint", optional=True),
            found.get("authorization_response_iss_parameter_supported") is True,
        )

    def _endpoint(self, found: Mapping[str, Any], key: str, *, optional: bool = False) -> str:
        url = found.get(key)
        if optional and not url:
            return ""
        is_local = is_loopback(self._settings.issuer)
        if not (isinstance(url, str) and is_secure(url, allow_loopback=is_local)):
            raise Unavailable(f"{self._name}.issuer: the provider's {key} is no https address.")
        return url

    def _fetch_keys(self) -> Keys:
        url = self.metadata().jwks_uri
        keys = read_keys(self._document(url, "issuer"))
        if not keys:
            raise Unavailable(
                f"{self._name}.issuer: {url} has no signing key that is accepted here: "
                "RSA of 2048 bits or more, EC or OKP."
            )
        return keys

    def _document(self, url: str, setting: str, authorization: str = "") -> dict[str, Any]:
        answer = self._transport.ask(url, authorization)
        if answer.status != 200 or not answer.fields:
            raise Unavailable(self._unusable(url, setting, answer))
        return answer.fields

    def _unusable(self, url: str, setting: str, answer: Answer) -> str:
        what = "" if answer.fields else " and no JSON object"
        return f"{self._name}.{setting}: {url} answered with status {answer.status}{what}."
