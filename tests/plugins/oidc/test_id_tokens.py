import base64
import hashlib
import hmac
from urllib.parse import unquote

import pytest
from joserfc.errors import SecurityWarning

from tests.plugins.oidc.helpers import BASE_URL, begin, sign_in
from tests.support.oidc.fake_provider import ABSENT, SECRET, encoded, key, query_of
from tests.support.site import FakeClock

NOW = int(FakeClock().time())


def test_each_request_has_its_own_nonce_and_challenge(oidc_site, provider):
    provider.metadata["authorization_endpoint"] = f"{provider.url}/authorize?tenant=a"
    browser = oidc_site(prompt="select_account").browser()
    first, second = query_of(begin(browser)), query_of(begin(browser))
    for name in ("state", "nonce", "code_challenge"):
        assert first.pop(name) != second[name]
    assert first == {
        "tenant": "a",
        "response_type": "code",
        "client_id": "wiki",
        "redirect_uri": f"{BASE_URL}/auth/callback/oidc",
        "scope": "openid profile email",
        "prompt": "select_account",
        "code_challenge_method": "S256",
    }


def test_the_secret_is_sent_one_way_only(oidc_site, provider):
    sign_in(oidc_site(), provider)
    sign_in(oidc_site(client_auth="post"), provider)
    (basic, basic_form), (no_header, posted) = provider.token_requests
    assert unquote(base64.b64decode(basic.removeprefix("Basic "))) == f"wiki:{SECRET}"
    assert "client_secret" not in basic_form
    assert (no_header, posted["client_id"], posted["client_secret"]) == (None, "wiki", SECRET)


@pytest.mark.parametrize(
    "claims",
    [
        {"iat": NOW + 5, "nbf": NOW + 5},
        {"exp": NOW - 5},
        {"email": ABSENT, "email_verified": ABSENT, "sid": ABSENT},
        {"aud": ["wiki"]},
        {"aud": ["api", "wiki"], "azp": "wiki"},
    ],
    ids=str,
)
def test_valid_claims_are_accepted(site, provider, claims):
    provider.claims = claims
    assert sign_in(site, provider).who() == "mira"


WRONG_CLAIMS = {
    "iss": [ABSENT, "", "https://other.test", None],
    "aud": [ABSENT, "", "other", "wikipedia", [], ["other"], ["wiki", "other"], {"wiki": 1}],
    "azp": ["other", None, ["wiki"]],
    "exp": [ABSENT, NOW - 61, str(NOW + 99), float("nan"), float("inf"), True],
    "iat": [ABSENT, NOW + 61, "now"],
    "nbf": [NOW + 61],
    "nonce": [ABSENT, "", "other", None, True],
    "sub": [ABSENT, "", 7, ["id-1"], "a\nb", "\ud800", "x" * 256],
    "sid": [7, "x" * 256],
}


@pytest.mark.parametrize("name", WRONG_CLAIMS)
def test_wrong_claims_are_refused(site, provider, caplog, name):
    for value in WRONG_CLAIMS[name]:
        caplog.clear()
        provider.claims = {name: value}
        sign_in(site, provider, 401)
        assert name in caplog.text.partition("refused a sign-in: the token")[2].splitlines()[0]
    assert site.users.find("mira") is None


def test_an_issuer_inside_a_list_is_refused(site, provider):
    provider.claims = {"iss": [provider.url]}
    sign_in(site, provider, 401)


@pytest.mark.parametrize(
    ("algorithm", "kind", "size"),
    [("PS256", "RSA", 2048), ("ES256", "EC", "P-256"), ("Ed25519", "OKP", "Ed25519")],
)
def test_other_public_key_algorithms_work(site, provider, algorithm, kind, size):
    provider.sign_with(key("other", kind, size), algorithm)
    sign_in(site, provider)


def test_the_signature_of_a_long_rsa_key_is_not_too_long_to_be_tried(site, provider, caplog):
    signature = "A" * 2731  # of 16,384 bits; such a key takes too long to make here
    provider.sign = lambda claims: f"{encoded({'alg': 'RS256'})}.{encoded(claims)}.{signature}"
    sign_in(site, provider, 401)
    assert "matches none of the provider's keys" in caplog.text


def test_eddsa_works_under_its_old_name(site, provider):
    provider.sign_with(key("other", "OKP", "Ed25519"), "EdDSA")
    with pytest.warns(SecurityWarning, match="EdDSA is deprecated"):
        sign_in(site, provider)


@pytest.mark.parametrize("header", [{"kid": ABSENT}, {"typ": "JWT"}, {"vendor": "x"}], ids=str)
def test_harmless_headers_are_accepted(site, provider, header):
    provider.published.insert(0, key("second").as_dict(private=False))
    provider.header = header
    sign_in(site, provider)


@pytest.mark.parametrize("kind", ["logout+jwt", "at+jwt"])
def test_another_kind_of_token_is_refused(site, provider, kind):
    provider.header = {"typ": kind}
    sign_in(site, provider, 401)


@pytest.mark.parametrize("algorithm", ["none", "None", "", None, ["RS256"], "RS256"], ids=str)
def test_an_unsigned_token_is_refused(site, provider, algorithm):
    provider.sign = lambda claims: f"{encoded({'alg': algorithm})}.{encoded(claims)}."
    sign_in(site, provider, 401)


def test_hmac_is_refused_whatever_its_key(site, provider):
    shared = key("shared", "oct", 256)
    provider.published.append(shared.as_dict(private=True))
    for secret in (provider.key.as_pem(private=False), SECRET.encode(), shared.raw_value):

        def sign(claims, secret=secret):
            text = f"{encoded({'alg': 'HS256'})}.{encoded(claims)}"
            digest = hmac.digest(secret, text.encode(), hashlib.sha256)
            return f"{text}.{base64.urlsafe_b64encode(digest).decode().rstrip('=')}"

        provider.sign = sign
        sign_in(site, provider, 401)


def test_a_key_that_the_token_brings_or_points_to_is_not_used(site, provider):
    provider.key = key("own", "EC", "P-256")
    brought = {"jwk": provider.key.as_dict(private=False), "jku": f"{provider.url}/own-keys"}
    provider.header = {"alg": "ES256", "kid": ABSENT, **brought}
    sign_in(site, provider, 401)
    assert "/own-keys" not in provider.asked


def test_another_key_under_a_known_id_is_refused(site, provider):
    provider.key, provider.header = key("second"), {"kid": "first"}
    sign_in(site, provider, 401)


def test_a_new_key_serves_at_once_and_a_withdrawn_one_expires(site, provider, clock):
    sign_in(site, provider)
    sign_in(site, provider)
    assert provider.asked.count("/keys") == 1
    provider.sign_with(key("second"))
    sign_in(site, provider)
    provider.published = [key("first").as_dict(private=False)]
    clock.advance(minutes=10)
    sign_in(site, provider, 401)


def test_keys_that_cannot_be_used_affect_no_others(site, provider):
    provider.published[:0] = [None, 7, {}, {"kty": "new"}, {"kty": "EC"}, {"kty": "RSA", "n": 1}]
    sign_in(site, provider)


def test_weak_keys_and_encryption_keys_sign_nothing(site, provider):
    with pytest.warns(SecurityWarning):
        weak = key.__wrapped__("weak", "RSA", 1024)  # a cached one would not warn
    provider.published += [
        weak.as_dict(private=False),
        key("second").as_dict(private=False, use="enc"),
    ]
    for provider.key in (weak, key("second")):
        sign_in(site, provider, 401)


def test_a_code_from_another_sign_in_is_refused(site, provider, caplog):
    stolen = query_of(provider.approve(begin(site.browser())))["code"]
    sign_in(site, provider, 401, code=stolen)
    assert "nonce" in caplog.text


@pytest.mark.parametrize(
    ("answer", "status"),
    [
        ({"iss": "https://other.test"}, 401),
        ({"code": ABSENT}, 401),
        ({"code": "é\n"}, 401),
        ({"code": "x" * 4097}, 401),
        ({"error": "access_denied", "error_description": "Call 555"}, 401),
        ({"error": "Call 555\nnow"}, 401),
        ({"error": "temporarily_unavailable"}, 503),
    ],
)
def test_a_bad_answer_is_not_redeemed_or_repeated(site, provider, caplog, answer, status):
    assert "Call 555" not in sign_in(site, provider, status, **answer).page.text + caplog.text
    assert "/token" not in provider.asked


def test_iss_is_required_from_a_provider_that_promises_it(site, provider):
    provider.metadata["authorization_response_iss_parameter_supported"] = True
    sign_in(site, provider, 401)
    sign_in(site, provider, 401, iss="")
    sign_in(site, provider, iss=provider.url)


@pytest.mark.parametrize("subject", ["id-2", "ID-1", None, ABSENT])
def test_userinfo_must_be_about_the_same_user(site, provider, subject):
    provider.userinfo = {"sub": subject, "name": "Mira"}
    sign_in(site, provider, 401)
