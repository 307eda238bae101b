import base64
import hmac
import json
import random
import secrets

import pytest

from authmw.core.login.flows import MAX_TARGET_LENGTH
from authmw.core.methods.results import MAX_MEMO_BYTES
from tests.support.actions import AUTH, App, enter_code, make_token, passkey_options, set_up_app
from tests.support.redirect_plugin import Tickets
from tests.support.site import PASSWORD


@pytest.fixture
def drawn(monkeypatch):
    """All that the system's generator has given `secrets` since the test began."""
    drawn, token_bytes = [], secrets.token_bytes

    def noting(size):
        drawn.append(token_bytes(size))
        return drawn[-1]

    monkeypatch.setattr(secrets, "token_bytes", noting)
    return drawn


def decoded(text):
    return base64.urlsafe_b64decode(f"{text}==")


def test_every_token_has_256_bits_from_the_systems_generator(site, drawn):
    browser = site.signed_in(remember=True)
    browser.post_json(f"{AUTH}/reset", {"email": "mira@example.test"})
    texts = [browser.cookie(one).partition("=")[2] for one in ("", "remember", "device", "form")]
    texts += [site.inbox.link().partition("token=")[2], make_token(browser)[-43:]]
    tokens = {decoded(text[:43]) for text in texts}
    assert len(tokens) == 6
    assert tokens <= {one for one in drawn if len(one) == 32}


def test_recovery_codes_have_120_random_bits_and_a_totp_secret_160(site, clock, drawn):
    app = set_up_app(site.signed_in(), clock)
    codes = {base64.b32decode(code.replace("-", "").upper()) for code in app.recovery_codes}
    assert len(codes) == 10
    assert codes <= {one for one in drawn if len(one) == 15}
    assert len(base64.b32decode(app.seed)) == 20


def test_a_totp_secret_comes_from_the_systems_generator(site, monkeypatch):
    browser = site.signed_in()
    monkeypatch.setattr(random.SystemRandom, "getrandbits", lambda *_: 1)
    assert App(site.clock, browser.get(f"{AUTH}/account/totp/new")).seed == "B" * 32


def test_each_challenge_is_new_and_has_256_random_bits(site, drawn):
    browser = site.browser()
    options = [json.loads(passkey_options(browser.get(f"{AUTH}/login"))) for _ in range(2)]
    first, second = (decoded(decoded(one["challenge"])[:43].decode()) for one in options)
    assert first != second
    assert {first, second} <= {one for one in drawn if len(one) == 32}


def test_signatures_are_judged_by_the_constant_time_comparison_alone(site, monkeypatch):
    browser = site.signed_in()
    form = browser.get(f"{AUTH}/logout").form
    with monkeypatch.context() as patches:
        patches.setattr(hmac, "compare_digest", lambda *_: False)
        assert browser.who() is None
        form.submit(status=403)
    assert browser.who() == "mira"


class Talkative(Tickets):
    def begin(self, flow):
        flow.memo["more"] = "x" * (MAX_MEMO_BYTES - 80)
        return super().begin(flow)


def test_the_largest_cookies_fit_4096_bytes(make_site):
    site = make_site(method=[Talkative(), "db"], cookie_name="c" * 64, cookie_secure=True)
    browser, answers = site.browser(), []
    for length in (MAX_TARGET_LENGTH - 3, 3900):
        answers.append(browser.get(f"{AUTH}/login/tickets", {"next": "/" + "a" * length}))
    for name in "abcdefg":
        site.users.add(name * 255, PASSWORD)
        answers.append(browser.sign_in_json(name * 255, remember=True))
    sizes = [len(one) for answer in answers for one in answer.headers.getall("Set-Cookie")]
    assert 3000 < max(sizes) <= 4096


@pytest.mark.parametrize("off_by", [-30, 30])
def test_without_drift_a_code_lasts_for_its_own_30_seconds(make_site, clock, off_by):
    site = make_site(totp={"allow_drift": False})
    site.users.add("mira", PASSWORD)
    app = set_up_app(site.signed_in(), clock)
    clock.advance(minutes=5)
    browser = site.signed_in()
    enter_code(browser, app.code_at(off_by), 401)
    enter_code(browser, app.code_at(0))
    assert browser.who() == "mira"
