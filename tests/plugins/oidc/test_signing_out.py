import pytest

from tests.plugins.oidc.helpers import BASE_URL, send_logout, sign_in
from tests.support.oidc.fake_provider import ABSENT, LOGOUT_EVENT, encoded, key, query_of
from tests.support.site import SAME_ORIGIN, FakeClock

NOW = int(FakeClock().time())


def test_signing_out_goes_on_to_the_provider(site, provider):
    away = sign_in(site, provider).sign_out().location
    assert away.startswith(f"{provider.url}/out?")
    assert query_of(away) == {
        "client_id": "wiki",
        "id_token_hint": provider.issued[-2],
        "post_logout_redirect_uri": f"{BASE_URL}/auth/logout",
    }


@pytest.mark.parametrize("length", [4500, 20_000])
def test_a_long_id_token_is_not_sent_as_id_token_hint(site, provider, length):
    provider.claims = {"padding": "x" * length}
    away = sign_in(site, provider).sign_out().location
    assert query_of(away).keys() == {"client_id", "post_logout_redirect_uri"}


def test_signing_out_can_stay_on_the_site(oidc_site, provider):
    here = sign_in(oidc_site(sign_out_at_provider=False), provider)
    provider.metadata["end_session_endpoint"] = ABSENT
    for browser in (here, sign_in(oidc_site(), provider)):
        assert browser.sign_out().location == "/wiki/auth/logout"


def test_a_new_issuer_is_not_shown_the_old_ones_token(oidc_site, site, provider):
    headers = {"Cookie": sign_in(site, provider).cookie(), **SAME_ORIGIN}
    provider.metadata["issuer"] = f"{provider.url}/"
    browser = oidc_site(issuer=f"{provider.url}/").browser()
    assert browser.post("/wiki/auth/logout", headers=headers).location == "/wiki/auth/logout"


@pytest.mark.parametrize(
    ("claims", "left"),
    [
        ({}, [None, "mira", None, "noor"]),
        ({"exp": ABSENT}, [None, "mira", None, "noor"]),
        ({"sid": ABSENT}, [None, None, None, "noor"]),
        ({"sub": ABSENT}, [None, "mira", "mira", "noor"]),
        ({"sub": "id-9"}, ["mira", "mira", "mira", "noor"]),
    ],
)
def test_a_logout_token_ends_the_sessions_that_it_names(oidc_site, site, provider, claims, left):
    noor = {"sub": "id-2", "sid": "sid-3", "preferred_username": "noor"}
    browsers = []
    for provider.claims in ({}, {"sid": "sid-2"}, {"sid": ABSENT}, noor):
        browsers.append(sign_in(site, provider))
    provider.header = {"typ": "logout+jwt"}
    send_logout(oidc_site(), provider.logout_token(**claims))  # to another worker
    assert [browser.who() for browser in browsers] == left


WRONG_CLAIMS = {
    "iss": [ABSENT, "https://other.test"],
    "aud": [ABSENT, "other", ["other"]],
    "azp": ["other"],
    "iat": [ABSENT, NOW + 61, NOW - 301, "now"],
    "exp": [NOW - 61],
    "jti": [ABSENT, ""],
    "events": [ABSENT, {}, [LOGOUT_EVENT], LOGOUT_EVENT, {LOGOUT_EVENT: True}, {"other": {}}],
    "nonce": ["any", "", None],
    "sub": ["", None, 7],
    "sid": ["", None, 7],
}


@pytest.mark.parametrize("name", WRONG_CLAIMS)
def test_wrong_claims_end_nothing(site, provider, caplog, name):
    browser = sign_in(site, provider)
    for value in WRONG_CLAIMS[name]:
        caplog.clear()
        provider.issued.append(provider.logout_token(**{name: value}))
        send_logout(site, provider.issued[-1], 400)
        assert name in caplog.text.partition("logout: the token")[2].splitlines()[0]
    assert browser.who() == "mira"


@pytest.mark.usefixtures("deep_json")
def test_what_is_no_logout_token_ends_nothing(site, provider):
    browser = sign_in(site, provider)
    header, claims, signature = provider.logout_token().split(".")
    odd_headers = [[], 7, ["alg"], "alg", {}, {"alg": "none"}, {"alg": "RS256", "crit": 7}]
    odd_headers += [{"alg": "RS256", "kid": []}, {"alg": "RS256", "b64": False}]
    tokens = [
        *("", "..", "é.é.é", "a.b.c.d.e", "W1tb" * 2000 + ".e30.", f"{header}.{claims}."),
        *(f"{encoded(odd)}.{claims}.{signature}" for odd in odd_headers),
        f"{header}.{provider.logout_token().split('.')[1]}.{signature}",
        provider.id_token("any"),
        provider.logout_token(sub=ABSENT, sid=ABSENT),
        provider.sign(["id-1"]),
    ]
    provider.header = {"typ": "at+jwt"}
    for token in [*tokens, provider.logout_token()]:
        send_logout(site, token, 400)
    assert browser.who() == "mira"


def test_unknown_keys_cannot_make_the_site_flood_the_provider(site, provider, clock):
    browser = sign_in(site, provider)
    provider.key = key("second")
    provider.asked.clear()
    for _ in range(25):
        clock.advance(1)
        send_logout(site, provider.logout_token(), 400)
    assert provider.asked == ["/keys", "/keys"]
    provider.sign_with(key("second"))
    clock.advance(5)
    send_logout(site, provider.logout_token())
    assert browser.who() is None


def test_unknown_keys_cannot_make_the_site_flood_a_failing_provider(site, provider):
    provider.answers["/keys"] = lambda handler: handler.reply(500, b"")
    for _ in range(10):
        send_logout(site, provider.logout_token(), 503)
    assert provider.asked.count("/keys") == 1


def test_a_logout_token_can_be_required_to_say_that_it_is_one(oidc_site, provider):
    site = oidc_site(require_logout_type=True)
    browser = sign_in(site, provider)
    for provider.header in ({}, {"typ": "JWT"}):
        send_logout(site, provider.logout_token(), 400)
    assert browser.who() == "mira"
    provider.header = {"typ": "logout+jwt"}
    send_logout(site, provider.logout_token())
    assert browser.who() is None
