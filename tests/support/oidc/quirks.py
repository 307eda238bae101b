"""How the fake provider imitates providers that cannot be run here.

Each entry is Mira, who is in the group staff, as that provider is known to describe her. None is a
recording. `settings` are those that the manual gives for it.
"""

from dataclasses import dataclass, field

from tests.support.oidc.fake_provider import ABSENT, Refusals

_USUAL = {"preferred_username": "mira", "email": "mira@example.org", "email_verified": True}
_THIN = dict.fromkeys(_USUAL, ABSENT)
_GROUPS_SCOPE = {"scopes": "profile email groups"}
_BAD_CLIENT = (400, "invalid_client", "")
_ZITADEL_ROLES = "urn:zitadel:iam:org:project:roles"


@dataclass(frozen=True)
class Quirks:
    claims: dict
    userinfo: dict | int = field(default_factory=dict)  # or the status that it always answers with
    settings: dict = field(default_factory=dict)
    tokens: dict = field(default_factory=dict)
    refusals: Refusals = field(default_factory=Refusals)
    username: str = "mira"
    groups: tuple = ("staff",)

    def give_to(self, provider):
        provider.claims, provider.tokens = dict(self.claims), self.tokens
        provider.refusals = self.refusals
        if isinstance(self.userinfo, int):
            provider.answers["/userinfo"] = lambda handler: handler.reply(self.userinfo, b"")
        else:
            provider.userinfo = self.userinfo


QUIRKS = {
    "AD FS": Quirks(
        {**_THIN, "upn": "mira@corp", "email": "mira@example.org", "email_verified": "true"}
        | {"groups": "staff"},
        userinfo=401,
        settings={"username_claim": "upn", "userinfo": False, "scopes": "email allatclaims"},
        refusals=Refusals(secret=_BAD_CLIENT),
        username="mira@corp",
    ),
    "Auth0": Quirks(
        {"preferred_username": ABSENT, "https://example.org/roles": ["staff"]},
        settings={"groups_claim": "https://example.org/roles"},
        refusals=Refusals((401, "access_denied", ""), code=(403, "invalid_grant", "")),
        username="mira@example.org",
    ),
    "Authelia": Quirks(
        _THIN,
        userinfo={**_USUAL, "groups": ["staff"]},
        settings=_GROUPS_SCOPE,
        tokens={"scope": "openid profile email groups"},
    ),
    "authentik": Quirks(
        {"groups": ["staff"]},  # with the manual's scope mapping for email_verified
        settings={"require_groups_claim": True},
        refusals=Refusals(secret=_BAD_CLIENT, redirect_uri=_BAD_CLIENT),
    ),
    "Cognito": Quirks(
        {"preferred_username": ABSENT, "cognito:username": "mira", "cognito:groups": ["staff"]},
        userinfo={"email": "mira@example.org", "email_verified": "true", "username": "mira"},
        settings={"username_claim": "cognito:username", "groups_claim": "cognito:groups"},
        refusals=Refusals(secret=_BAD_CLIENT),
    ),
    "Dex": Quirks({"groups": ["staff"]}, settings=_GROUPS_SCOPE),
    "Entra ID": Quirks(
        {"preferred_username": "mira@example.org", "email_verified": ABSENT, "xms_edov": True}
        | {"roles": ["staff"]},
        userinfo={"email": "mira@example.org"},
        settings={"email_verified_claim": "xms_edov", "groups_claim": "roles"},
        username="mira@example.org",
    ),
    "GitLab": Quirks({"groups_direct": ["staff"]}, userinfo={"groups": ["staff"]}),
    "Google": Quirks(
        {"preferred_username": ABSENT},
        tokens={"scope": "openid https://www.googleapis.com/auth/userinfo.email"},
        username="mira@example.org",
        groups=(),
    ),
    "Keycloak": Quirks(
        {"resource_access": {"wiki.example.org": {"roles": ["staff"]}}},
        settings={"groups_claim": "resource_access.wiki.example.org.roles"},
        refusals=Refusals(secret=(401, "unauthorized_client", "")),
    ),
    "Okta": Quirks(
        {"email_verified": ABSENT},
        userinfo={**_USUAL, "groups": ["Everyone", "staff"]},
        settings=_GROUPS_SCOPE,
        tokens={"scope": "openid profile email groups"},
        groups=("Everyone", "staff"),
    ),
    "Zitadel": Quirks(
        {**_THIN, "aud": ["wiki", "1700"], "azp": "wiki"},
        userinfo={**_USUAL, _ZITADEL_ROLES: {"staff": {"1701": "example.org"}}},
        settings={"groups_claim": _ZITADEL_ROLES},
        refusals=Refusals(secret=_BAD_CLIENT),
    ),
}
