"""The hooks of the `oidc` method: the authorization code flow with PKCE, and logout."""

import base64
import hashlib
import json
import logging
import re
import secrets
import shlex
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from webob import Request

from authmw.base.errors import ConfigError, Unavailable
from authmw.base.model import Flow, LoginResult, Profile, SessionRow
from authmw.core.loading.plugin import Plugin
from authmw.plugins.oidc.claims import Received
from authmw.plugins.oidc.errors import Refused, error_code
from authmw.plugins.oidc.groups import read_groups
from authmw.plugins.oidc.settings import OidcSettings, problems
from authmw.plugins.oidc.urls import with_query
from authmw.plugins.oidc.user import OidcUser, UserReader, denial, groups_to_keep

log = logging.getLogger("authmw")

MAX_HINT_LENGTH = 6000  # an ID token must fit session_data, and then the sign-out URL

_CODE = re.compile(r"[ -~]{1,4096}")
_COGNITO_ISSUER = re.compile(r"https://([a-z]+-)?cognito-idp[.-]")


class OidcPlugin(Plugin):
    Settings = OidcSettings
    settings: OidcSettings
    takes_password = False
    links_by_name = False  # at many providers, users choose their own names

    def prepare(self) -> None:
        if found := list(problems(self.settings, self.name)):
            raise ConfigError(*found)
        try:
            from authmw.plugins.oidc.provider import Provider
            from authmw.plugins.oidc.tokens import TokenValidator
        except ImportError as error:
            raise ConfigError(
                f"{self.name}: {error.name} is not installed. Run: pip install 'authmw[oidc]'"
            ) from None
        self.label = urlsplit(self.settings.issuer).hostname or ""
        self._provider = Provider(self.settings, self.name, self.site.clock.time)
        self._validator = TokenValidator(self.settings, self._provider.keys, self.site.clock.time)

    def init(self, request: Request | None = None) -> str | Warning | None:
        try:
            self._provider.keys.get(max_age=0)
            return self._provider.check_credentials(self.site.callback_url(self.name, request))
        except Unavailable as error:
            return str(error)

    def login(self, username: str, password: str, request: Request | None) -> LoginResult:
        return LoginResult.unknown_user()

    def begin(self, flow: Flow, request: Request) -> str:
        nonce, verifier = secrets.token_urlsafe(32), secrets.token_urlsafe(32)
        flow.memo.update(nonce=nonce, verifier=verifier)
        digest = hashlib.sha256(verifier.encode()).digest()
        fields = {
            "response_type": "code",
            "client_id": self.settings.client_id,
            "redirect_uri": flow.callback_url,
            "scope": " ".join(dict.fromkeys(["openid", *self.settings.scopes])),
            "prompt": self.settings.prompt,
            "state": flow.state,
            "nonce": nonce,
            "code_challenge": base64.urlsafe_b64encode(digest).decode().rstrip("="),
            "code_challenge_method": "S256",
        }
        if flow.reauthenticate:
            fields["prompt"] = "login"  # alone, since not every provider takes a list
        if "login" in fields["prompt"].split():
            # The user can remove both from the URL, so `callback` checks that they were obeyed.
            fields["max_age"], flow.memo["asked_at"] = "0", self.site.clock.time()
        return with_query(self._provider.metadata().authorization_endpoint, fields)

    def callback(self, flow: Flow, query: Mapping[str, str], request: Request) -> LoginResult:
        try:
            code, verifier = self._code_in(query), flow.memo["verifier"]
            tokens = self._provider.exchange_code(code, verifier, flow.callback_url)
            claims = self._validator.check_id_token(tokens.id_token, flow.memo["nonce"])
            if "asked_at" in flow.memo:
                self._require_credentials_since(flow.memo["asked_at"], claims)
            userinfo = self._provider.userinfo(tokens.access_token, claims["sub"])
            return self._login_result(Received(claims, userinfo, tokens.scopes), tokens.id_token)
        except Refused as reason:
            log.warning("%s refused a sign-in: %s.", self.name, reason)
            return LoginResult.wrong_password()

    def validate_session(self, user_row: SessionRow, request: Request | None) -> bool:
        if not self._is_from_this_issuer(user_row) or self._has_misread_groups(user_row):
            return False
        # Without session_data, it is another method's credential for an account of this method.
        known = user_row.session_data or {"email": user_row.user_email, "groups": user_row.groups}
        return not denial(self.settings, known["email"], known["groups"])

    def logout_redirect(
        self, user_row: SessionRow, return_url: str, request: Request
    ) -> str | None:
        # A former provider's ID token must not be sent to the provider that has replaced it.
        if not (self._is_from_this_issuer(user_row) and self.settings.sign_out_at_provider):
            return None
        endpoint = self._provider.metadata().end_session_endpoint
        data, fields = user_row.session_data or {}, {"client_id": self.settings.client_id}
        if data.get("is_cognito") or _COGNITO_ISSUER.match(self.settings.issuer):
            fields["logout_uri"] = return_url  # it does not know the standard's parameters
        else:
            fields["id_token_hint"] = data.get("id_token", "")
            fields["post_logout_redirect_uri"] = return_url
        return with_query(endpoint, fields) if endpoint else None

    def backchannel(self, fields: Mapping[str, str], request: Request) -> bool:
        try:
            claims = self._validator.check_logout_token(fields.get("logout_token", ""))
        except Refused as reason:
            log.warning("%s refused a back-channel logout: %s.", self.name, reason)
            return False
        user = self._external_id(claims["sub"]) if "sub" in claims else None
        session = {"sid": claims["sid"]} if "sid" in claims else None
        self.site.end_sessions(self.name, external_id=user, session_data=session)
        if user and session:  # a session whose ID token had no sid may be the one that is meant
            self.site.end_sessions(self.name, external_id=user, session_data={"sid": ""})
        return True

    def _code_in(self, query: Mapping[str, str]) -> str:
        # RFC 9207: another provider's code must not be shown to this one.
        is_named = "iss" in query or self._provider.metadata().sends_iss
        if is_named and query.get("iss") != self.settings.issuer:
            raise Refused("the answer's iss is missing or wrong")
        if "error" in query:
            error = error_code(query["error"])
            if error in ("server_error", "temporarily_unavailable"):
                raise Unavailable(f"The provider answered with {error}.")
            raise Refused(f"the provider answered with {error}")
        if not _CODE.fullmatch(query.get("code", "")):
            raise Refused("the answer has no code")
        return query["code"]

    def _require_credentials_since(self, asked_at: float, claims: Mapping[str, Any]) -> None:
        if "auth_time" in claims:
            self._validator.check_auth_time(claims["auth_time"], asked_at)
        elif self.settings.require_auth_time:
            raise Refused(
                "the token has no auth_time to show that the provider asked for credentials. "
                f"If it never sends one, set {self.name}.require_auth_time = false"
            )

    def _login_result(self, sent: Received, id_token: str) -> LoginResult:
        external_id = self._external_id(sent.id_token["sub"])
        user = UserReader(self.settings, self.name, sent, external_id).read()
        if found := denial(self.settings, user.email, user.groups):
            who, reason = shlex.quote(external_id), found.reason
            log.warning(
                "%s denied access to --external-id %s: %s.%s.", self.name, who, self.name, reason
            )
            if found.is_certain:  # missing information signs nobody out
                self.site.end_sessions(self.name, external_id=external_id)
            return LoginResult.inactive("NOT_ADMITTED")
        keeps_hint = self.settings.sign_out_at_provider and len(id_token) <= MAX_HINT_LENGTH
        data = {
            "email": user.email or "",
            "groups": groups_to_keep(self.settings, user.groups or ()),
            "groups_unknown": user.groups is None,
            "is_cognito": sent.is_cognito,
            "sid": sent.id_token.get("sid", ""),
            "id_token": id_token if keeps_hint else "",
        }
        profile = Profile(
            self._username(user),
            user.email,
            user.groups,
            external_id,
            session_data=data,
            groups_unknown=user.groups is None,
            display_name=user.display_name,
            attributes=user.attributes,
        )
        return LoginResult.success(profile)

    def _has_misread_groups(self, user_row: SessionRow) -> bool:
        """Detect a first-release session that read withheld groups as none, and may lack MFA.

        Such a session holds the ID token, which was verified then. API tokens are left alone,
        since signing in again does not restore them.
        """
        data = user_row.session_data
        if not (user_row.session_id and data) or "groups_unknown" in data or data["groups"]:
            return False
        if not data.get("id_token"):
            return False
        claims = json.loads(base64.urlsafe_b64decode(data["id_token"].split(".")[1] + "=="))
        groups = read_groups(self.settings, self.name, Received(claims, {}, None))
        return groups.names != () and not groups.is_missing  # userinfo may have said "none"

    def _username(self, user: OidcUser) -> str:
        for name in user.names:
            if self.site.canonical_name(name):
                return name
        raise Refused("no claim holds a usable username")

    def _is_from_this_issuer(self, user_row: SessionRow) -> bool:
        return (user_row.external_id or "").startswith(self._external_id(""))

    def _external_id(self, subject: str) -> str:
        return f"{self.settings.issuer}#{subject}"  # no issuer has a "#"
