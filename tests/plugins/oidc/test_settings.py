import dataclasses
import re
import subprocess
import sys

import pytest

from authmw import ConfigError
from authmw.plugins.oidc import OidcPlugin
from tests.plugins.oidc.helpers import BASE_URL, init_message
from tests.support.manual import text_of
from tests.support.oidc.fake_provider import ABSENT

WITHOUT_THE_EXTRA = """
import sys
sys.modules["joserfc"] = sys.modules["requests"] = None
from authmw import AuthMiddleware
from authmw.plugins.oidc import OidcPlugin
oidc = dict(issuer="https://id.test", client_id="a", client_secret="b", allow_anyone=True)
AuthMiddleware(None, method="oidc", base_url="https://wiki.test", oidc=oidc)
"""


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"issuer": ABSENT}, "issuer: required"),
        ({"issuer": "id.example.org"}, "issuer"),
        ({"issuer": "http://id.example.org"}, "issuer"),
        ({"issuer": "http://127.0.0.1.example.org"}, "issuer"),
        ({"issuer": "http://localhost@example.org"}, "issuer"),
        ({"issuer": "http://example.org\\@localhost"}, "issuer"),
        ({"issuer": "https://id.example.org/#a"}, "issuer"),
        ({"issuer": "https://id.example.org/?a"}, "issuer"),
        ({"issuer": "https://id.example.org/.well-known/openid-configuration"}, "issuer"),
        ({"client_id": ""}, "client_id: required"),
        ({"client_secret": ABSENT}, "client_secret: required"),
        ({"allow_anyone": False}, "allow_anyone = true"),
        ({"allowed_domains": ""}, "allow_anyone = true"),
        ({"allow_anyone": True, "allowed_groups": "staff"}, "allow_anyone: remove"),
        ({"allowed_domains": "@example.org"}, "allowed_domains"),
        ({"allowed_domains": "*.example.org"}, "allowed_domains"),
        ({"allowed_domains": "example.org", "email_claim": ""}, "email_claim"),
        ({"allowed_groups": "staff", "groups_claim": ""}, "groups_claim"),
        ({"require_groups_claim": True, "groups_claim": ""}, "groups_claim"),
        ({"ca_file": __file__}, "ca_file"),
        ({"ca_file": "no-such-file.pem"}, "ca_file"),
        ({"timeout": "0"}, "timeout"),
        ({"link_existing": True}, "link_existing"),
    ],
)
def test_start_up_names_the_setting_under_the_methods_alias(make_site, provider, given, named):
    with pytest.raises(ConfigError, match=rf"staff\.{named}"):
        make_site(
            method="staff", base_url=BASE_URL, staff=provider.settings(plugin="oidc", **given)
        )


def test_start_up_asks_the_provider_nothing_and_init_does(site, provider):
    assert provider.asked == []
    assert init_message(site) == ""
    assert {"/keys", "/token"} <= set(provider.asked)


def test_init_names_the_setting_under_the_methods_alias(make_site, provider):
    def message(**given):
        staff = provider.settings(plugin="oidc", **given)
        return init_message(make_site(method="staff", base_url=BASE_URL, staff=staff), "staff")

    assert re.match(r"staff\.issuer: .* status 404", message(issuer=f"{provider.url}/realm"))
    provider.answers["/token"] = lambda handler: handler.reply(400, {"error": "invalid_client"})
    assert message().startswith("staff.client_secret: ")
    provider.published = []
    assert re.match(r"staff\.issuer: .* no signing key", message())


@pytest.mark.system
def test_a_missing_extra_is_named(tmp_path):
    command = [sys.executable, "-c", WITHOUT_THE_EXTRA]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert re.search(r"ConfigError: oidc: .*pip install 'authmw\[oidc\]'", done.stderr)


def test_every_setting_has_help_and_is_documented():
    page = text_of("reference/methods/oidc.md")
    fields = dataclasses.fields(OidcPlugin.Settings)
    assert all(field.metadata["help"] for field in fields)
    documented = set(re.findall(r"^\| `oidc\.(\w+)` \|", page, re.M))
    assert documented == {"label", *(field.name for field in fields)}
