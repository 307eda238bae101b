"""The client for an OpenID provider's endpoints: discovery, JWKS, token and userinfo."""

import base64
import secrets
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import quote

from authmw.base.errors import Unavailable
from authmw.plugins.oidc.cache import Cached, Now
from authmw.plugins.oidc.errors import Refused, error_code
from authmw.plugins.oidc.settings import DISCOVERY_PATH, OidcSettings
from authmw.plugins.oidc.signatures import Keys, read_keys
from authmw.plugins.oidc.transport import Response, Transport
from authmw.plugins.oidc.urls import is_loopback, is_secure

# Short, so that users get this site's 503 and are not sent on to a provider that is down.
METADATA_SECONDS = 60


class Metadata(NamedTuple):
    authorization_endpoint: str
    token_endpoint: str
    jwks_uri: str
    userinfo_endpoint: str
    end_session_endpoint: str
    sends_iss: bool


class TokenResponse(NamedTuple):
    id_token: str
    access_token: str
    scopes: list[str] | None  # None if the provider does not say

    def __repr__(self) -> str:
        return f"TokenResponse(scopes={self.scopes})"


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

    def exchange_code(self, code: str, verifier: str, callback_url: str) -> TokenResponse:
        """Raises Refused."""
        response = self._send_code(code, verifier, callback_url)
        if _refuses_client(response):
            raise self._client_refused(response)
        status, fields = response
        if status not in (200, 400, 403) or not fields:
            raise self._unusable(self.metadata().token_endpoint, "issuer", response)
        if status != 200:
            raise Refused(f"the token endpoint answered with {_error(response)}")
        id_token, access_token, scope = map(fields.get, ("id_token", "access_token", "scope"))
        if not (isinstance(id_token, str) and isinstance(access_token, str)):
            raise Unavailable("The token endpoint sent no ID token and access token.")
        scopes = scope.split() if isinstance(scope, str) else None
        return TokenResponse(id_token, access_token, scopes)

    def check_credentials(self, callback_url: str) -> Warning | None:
        """Send a made-up code. A provider should answer invalid_grant only to a valid client."""
        response = self._send_code(secrets.token_urlsafe(), secrets.token_urlsafe(), callback_url)
        if _is_invalid_grant(response):
            return None
        # authentik says invalid_client of a redirect URI that it does not know, too.
        if _refuses_client(response) and not self._is_accepted_without_redirect_uri():
            raise self._client_refused(response)
        if not response.fields and response.status not in (400, 403):  # those may be for the code
            raise self._unusable(self.metadata().token_endpoint, "issuer", response)
        is_about_uri = _refuses_client(response) or "redirect" in _description(response)
        advice = "It does not seem to know" if is_about_uri else "Check that it knows"
        return Warning(
            f"{self._name}: the client's id and secret could not be confirmed, because the "
            f"provider answered a made-up code with {_error(response)} (status {response.status}). "
            f"{advice} the redirect URI {callback_url}. Sign in once to be sure."
        )

    def userinfo(self, access_token: str, subject: str) -> dict[str, Any] | None:
        """Return None if the endpoint refuses the token, as at AD FS. Raises Refused."""
        url = self._settings.userinfo and self.metadata().userinfo_endpoint
        if not url:
            return {}
        response = self._transport.fetch(url, f"Bearer {access_token}")
        if response.status == 401:
            return None
        claims = self._fields(url, "userinfo", response)
        if claims.get("sub") != subject:
            raise Refused("userinfo is about someone other than the ID token's subject")
        return claims

    def _send_code(self, code: str, verifier: str, callback_url: str) -> Response:
        return self._request_tokens(
            "authorization_code", code=code, code_verifier=verifier, redirect_uri=callback_url
        )

    def _is_accepted_without_redirect_uri(self) -> bool:
        with suppress(Unavailable):
            response = self._request_tokens("refresh_token", refresh_token=secrets.token_urlsafe())
            return _is_invalid_grant(response)
        return False

    def _request_tokens(self, grant_type: str, **fields: str) -> Response:
        authorization, form = self._credentials()
        form |= {"grant_type": grant_type, **fields}
        return self._transport.fetch(self.metadata().token_endpoint, authorization, form)

    def _client_refused(self, response: Response) -> Unavailable:
        name = self._name
        return Unavailable(
            f"{name}.client_secret: the provider answered with {_error(response)}. Check this, "
            f"{name}.client_id and {name}.client_auth."
        )

    def _credentials(self) -> tuple[str, dict[str, str]]:
        client_id, secret = self._settings.client_id, self._settings.client_secret
        if self._settings.client_auth == "post":
            return "", {"client_id": client_id, "client_secret": secret}
        pair = f"{quote(client_id, safe='')}:{quote(secret, safe='')}"  # RFC 6749, 2.3.1
        return f"Basic {base64.b64encode(pair.encode()).decode()}", {}

    def _discover(self) -> Metadata:
        issuer = self._settings.issuer
        url = issuer.rstrip("/") + DISCOVERY_PATH
        found = self._fields(url, "issuer", self._transport.fetch(url))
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
            raise Unavailable(f"{self._name}.issuer: the provider's {key} is not an https URL.")
        return url

    def _fetch_keys(self) -> Keys:
        url = self.metadata().jwks_uri
        response = self._transport.fetch(url)
        if response.status != 200:
            raise self._unusable(url, "issuer", response)
        keys = read_keys(response.fields)  # authentik sends {} until it is given a signing key
        if not keys:
            raise Unavailable(
                f"{self._name}.issuer: {url} has no signing key that is accepted here: "
                "RSA of 2048 bits or more, EC or OKP. Choose one at the provider."
            )
        return keys

    def _fields(self, url: str, setting: str, response: Response) -> dict[str, Any]:
        if response.status != 200 or not response.fields:
            raise self._unusable(url, setting, response)
        return response.fields

    def _unusable(self, url: str, setting: str, response: Response) -> Unavailable:
        status = f"status {response.status}{'' if response.fields else ' and no JSON object'}"
        return Unavailable(f"{self._name}.{setting}: {url} answered with {status}.")


def _refuses_client(response: Response) -> bool:
    # Gitea says unauthorized_client of a wrong secret, and also of a code that it does not know.
    if _error(response) == "unauthorized_client" and "secret" in _description(response):
        return True
    return response.status == 401 or _error(response) == "invalid_client"


def _is_invalid_grant(response: Response) -> bool:
    return _error(response) == "invalid_grant" and response.status != 401


def _error(response: Response) -> str:
    return error_code(response.fields.get("error"))


def _description(response: Response) -> str:
    """Never for the log, since it may quote what was sent."""
    return str(response.fields.get("error_description")).lower()
