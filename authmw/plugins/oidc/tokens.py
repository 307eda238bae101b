"""Validates ID tokens (OpenID Connect Core, 3.1.3.7) and back-channel logout tokens."""

from typing import Any

from joserfc.errors import ClaimError
from joserfc.jwt import ClaimsOption, JWTClaimsRegistry

from authmw.plugins.backoff import BACKOFF_SECONDS
from authmw.plugins.oidc.cache import Cached, Now
from authmw.plugins.oidc.errors import Refused
from authmw.plugins.oidc.settings import OidcSettings
from authmw.plugins.oidc.signatures import Keys, header_of, verify_signature

CLOCK_LEEWAY_SECONDS = 60
KEYS_SECONDS = 600  # how long a key that the provider has withdrawn is still accepted
LOGOUT_TOKEN_SECONDS = 300

_MAX_ID_LENGTH = 255
_LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout"
_REQUIRED: ClaimsOption = {"essential": True}


class TokenValidator:
    """Each check raises Refused or Unavailable. The checks of a token return its claims."""

    def __init__(self, settings: OidcSettings, keys: Cached[Keys], now: Now) -> None:
        self._settings = settings
        self._keys = keys
        self._now = now

    def check_id_token(self, token: str, nonce: str) -> dict[str, Any]:
        # It came from the provider itself, so an unknown key always refetches the keys.
        claims = self._verify(token, ("jwt",), refetch_after=0)
        self._check(claims, sub=_REQUIRED, exp=_REQUIRED)
        if claims.get("nonce") != nonce:
            raise Refused("the token's nonce is not this sign-in's")
        audiences = claims["aud"]
        if isinstance(audiences, list) and len(audiences) > 1 and "azp" not in claims:
            raise Refused("the token has several audiences and no azp")
        return claims

    def check_auth_time(self, auth_time: object, asked_at: float) -> None:
        earliest, latest = asked_at - CLOCK_LEEWAY_SECONDS, self._now() + CLOCK_LEEWAY_SECONDS
        if not (isinstance(auth_time, int | float) and earliest <= auth_time <= latest):
            raise Refused("the token's auth_time does not show that credentials were asked for")

    def check_logout_token(self, token: str) -> dict[str, Any]:
        types = ("logout+jwt",) if self._settings.require_logout_type else ("logout+jwt", "jwt")
        # Anyone can send one, so it must not be a way to make this site flood the provider.
        claims = self._verify(token, types, refetch_after=BACKOFF_SECONDS)
        self._check(claims, jti=_REQUIRED)
        events = claims.get("events")
        if not (isinstance(events, dict) and isinstance(events.get(_LOGOUT_EVENT), dict)):
            raise Refused("the token's events hold no logout")
        if "nonce" in claims:
            raise Refused("the token has a nonce, as only an ID token may")
        if "sub" not in claims and "sid" not in claims:
            raise Refused("the token has neither sub nor sid")
        if claims["iat"] < self._now() - LOGOUT_TOKEN_SECONDS:
            raise Refused("the token's iat is too long ago")
        return claims

    def _verify(self, token: str, types: tuple[str, ...], refetch_after: float) -> dict[str, Any]:
        header = header_of(token)
        if str(header.get("typ", "jwt")).lower().removeprefix("application/") not in types:
            raise Refused("the token's typ is that of another kind of token")
        for max_age in (KEYS_SECONDS, refetch_after):
            claims = verify_signature(token, header.get("kid"), self._keys.get(max_age))
            if claims is not None:
                return claims
        raise Refused("the token's signature matches none of the provider's keys")

    def _check(self, claims: dict[str, Any], **more: ClaimsOption) -> None:
        client_id = self._settings.client_id
        registry = JWTClaimsRegistry(
            int(self._now()),
            CLOCK_LEEWAY_SECONDS,
            iss={"essential": True, "value": self._settings.issuer},
            aud={"essential": True, "value": client_id},
            iat=_REQUIRED,
            **more,
        )
        try:
            registry.validate(claims)
        except ClaimError as error:
            hint = ". Check both clocks" if error.claim in ("exp", "iat", "nbf") else ""
            raise Refused(f"the token's {error.claim} is missing or wrong{hint}") from None
        if claims.get("azp", client_id) != client_id:
            raise Refused("the token's azp is another client")
        for name in claims.keys() & {"sub", "sid"}:
            _check_id(name, claims[name])


def _check_id(name: str, value: object) -> None:
    if not (isinstance(value, str) and value.isprintable() and 0 < len(value) <= _MAX_ID_LENGTH):
        raise Refused(f"the token's {name} is not 1 to {_MAX_ID_LENGTH} printable characters")
