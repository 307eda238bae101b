"""Against oidc-provider, without a browser."""

from contextlib import contextmanager
from datetime import timedelta

import pytest
from paste.deploy import loadfilter

from authmw.testing import PluginConformance
from tests.plugins.oidc.helpers import BASE_URL, begin, init_message
from tests.support.oidc.real_provider import (
    CLIENT_SECRET,
    fill_in_forms,
    oidc_provider,
    settings_for,
)
from tests.support.site import Browser, echo


@pytest.fixture(scope="module")
def provider(missing):
    with oidc_provider(missing, BASE_URL) as server:
        yield server


class TestConformance(PluginConformance):
    username = "mira"
    bad_settings = {"oidc.client_secret": "not the secret"}  # noqa: RUF012
    lag = timedelta(minutes=1)

    test_wrong_credentials_are_refused = None
    test_another_spelling_makes_no_second_account = None
    test_the_password_is_neither_logged_nor_stored = None
    test_a_removed_user_is_signed_out = None  # only the provider's back channel can tell

    @pytest.fixture(autouse=True)
    def _provider(self, provider):
        self.provider = provider
        self.settings = {"method": "oidc", "base_url": BASE_URL, "oidc": settings_for(provider)}

    def at_provider(self, url):
        return fill_in_forms(self.provider, url)

    @contextmanager
    def outage(self):
        self.provider.stop()
        try:
            yield
        finally:
            self.provider.start()


@pytest.mark.parametrize("client_auth", ["basic", "post"])
def test_init_tries_the_clients_credentials(make_site, provider, client_auth):
    def message(**more):
        oidc = settings_for(provider, client_auth=client_auth, **more)
        return init_message(make_site(method="oidc", base_url=BASE_URL, oidc=oidc))

    assert message() == ""
    assert "oidc.client_id" in message(client_id="other")
    assert "oidc.client_secret" in message(client_secret="not the secret")


def test_the_example(provider, pytestconfig, tmp_path):
    text = (pytestconfig.rootpath / "examples/methods/oidc.ini").read_text()
    text = text.replace("https://id.example.org", provider.url)
    (tmp_path / "oidc.ini").write_text(text.replace("https://wiki.example.org", BASE_URL))
    (tmp_path / "oidc-secret").write_text(f"{CLIENT_SECRET}\n")
    auth = loadfilter(f"config:{tmp_path}/oidc.ini", name="auth")(echo)
    try:
        for login, signing_in, reports in [
            ("mira", 303, 200),
            ("noor", 303, 403),
            ("outsider", 403, 302),
        ]:
            browser = Browser(auth)
            browser.get(fill_in_forms(provider, begin(browser), login), status=signing_in)
            browser.get("/wiki/reports", status=reports)
        assert auth.users.find("mira").user_email == "mira@example.org"
    finally:
        auth.close()
