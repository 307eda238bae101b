"""Against Gitea, without a browser."""

import time

import pytest

from tests.features.admin.methods.forms import alert, configure
from tests.plugins.oidc.helpers import BASE_URL, CALLBACK_URL, begin, init_result
from tests.support.oidc.gitea import gitea
from tests.support.site import PASSWORD

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def provider(missing, tmp_path_factory):
    with gitea(missing, tmp_path_factory.mktemp("gitea"), CALLBACK_URL) as running:
        yield running


@pytest.fixture
def clock(clock):
    clock.time = time.time  # Gitea's tokens go by the real clock
    return clock


def test_gitea_is_set_up_in_the_panel_and_signs_users_in(make_site, provider):
    site = make_site(base_url="http://localhost")  # only a request tells of the mount
    site.users.add("root", PASSWORD, admin=True)
    admin = site.signed_in("root")
    fields = {
        "set.issuer": provider.url,
        "set.client_id": provider.client["client_id"],
        "set.scopes": "profile email groups",
        "set.allowed_domains": "example.org",
        "place": "2",
    }
    page = configure(admin, {**fields, "secret.client_secret": "wrong"}, method="oidc", status=400)
    assert alert(page).startswith("oidc.client_secret: ")
    fields["secret.client_secret"] = provider.client["client_secret"]
    page = configure(admin, fields, method="oidc", status=200)
    page.mustcontain("The settings have been saved.")
    assert f"Check that it knows the redirect URI {CALLBACK_URL}." in alert(page)
    for login, groups in [("mira", ["staff", "staff:owners"]), ("noor", [])]:
        browser = site.browser()
        browser.get(provider.approve(begin(browser), login), status=303)
        user = browser.seen()["user"]
        assert (user["username"], user["groups"]) == (login, groups)
        assert user["user_email"] == f"{login}@example.org"
    assert browser.sign_out().location == "/wiki/auth/logout"


def test_init_tells_a_wrong_client_from_a_wrong_redirect_uri(make_site, provider):
    def result(base_url=BASE_URL, **more):
        oidc = provider.settings(**more)
        return init_result(make_site(method="oidc", base_url=base_url, oidc=oidc))

    assert "oidc.client_id" in result(client_id="other").problem
    assert "does not seem to know the redirect URI" in result("http://localhost/other").warning


def test_a_wrong_code_is_no_outage_and_a_wrong_secret_is(oidc_site, provider, caplog):
    browser = oidc_site().browser()
    browser.get(provider.approve(begin(browser)).replace("code=", "code=x"), status=401)
    assert "client_secret" not in caplog.text
    browser = oidc_site(client_secret="wrong").browser()
    browser.get(provider.approve(begin(browser)), status=503)
    assert "oidc.client_secret" in caplog.text
