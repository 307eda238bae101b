import json

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.actions import (
    AUTH,
    ORIGIN,
    add_passkey,
    error,
    form,
    passkey_options,
    press,
    submit,
    use_passkey,
)
from tests.support.authenticator import PRESENT, VERIFIED, Authenticator, encoded
from tests.support.fakes import count, together
from tests.support.site import PASSWORD, SAME_ORIGIN

TWISTS = {
    "another origin": {"origin": "http://localhost.other.test"},
    "another port": {"origin": "http://localhost:8000"},
    "another site's id": {"rp_id": "other.test"},
    "in a frame": {"crossOrigin": True},
    "nobody present": {"flags": VERIFIED},
    "a made-up challenge": {"challenge": encoded(b"made:1800000000.up")},
    "the other ceremony": {"type": "payment.get"},
}
TAMPERINGS = {
    **TWISTS,
    "another key": {"signer": ec.generate_private_key(ec.SECP256R1())},
    "another's handle": {"handle": encoded(b"somebody else")},
}
RUBBISH = ["", "null", "{}", "[" * 20_000, '{"id": 1, "rawId": [], "response": {}}', "é"]


@pytest.fixture
def key(site):
    return add_passkey(site.signed_in())


def waiting(site, username="mira"):
    browser = site.browser()
    assert browser.sign_in(username).location.startswith(f"{AUTH}/mfa")
    return browser


def test_a_passkey_is_the_second_step(site, key):
    browser = waiting(site)
    options = json.loads(passkey_options(browser.get(f"{AUTH}/mfa")))
    assert [one["id"] for one in options["allowCredentials"]] == [encoded(key.id)]
    assert browser.who() is None
    use_passkey(browser, key, "/mfa")
    assert (browser.who(), browser.seen()["method"]) == ("mira", "db")


def test_a_passkey_signs_in_by_itself_and_can_be_remembered(site, key):
    browser = site.browser()
    page = browser.get(f"{AUTH}/login", {"next": "/wiki/private"})
    assert json.loads(passkey_options(page))["userVerification"] == "required"
    assert page.html.find(id="username")["autocomplete"] == "username webauthn"
    sent = submit(page, credential=key.get(passkey_options(page)), remember="on")
    assert sent.location == "/wiki/private"
    browser.forget()
    assert (browser.who(), browser.seen()["method"]) == ("mira", "passkey")


def test_the_sign_in_page_costs_no_row(site, database_url):
    site.browser().get(f"{AUTH}/login")
    assert count(database_url, "tickets") == 0


def test_a_passkeys_session_can_reauthenticate_either_way(site, key, clock):
    use_passkey(browser := site.browser(), key)
    clock.advance(minutes=16)
    page = browser.get(f"{AUTH}/account/passkeys", status=302).follow()
    assert form(page, "password")["username"].value == "mira"
    submit(page, credential=key.get(passkey_options(page))).follow(status=200)


def test_switching_passkeys_off_ends_their_sessions(site, key, make_site):
    use_passkey(browser := site.browser(), key)
    assert make_site(features="totp").who(browser.cookie()) is None


@pytest.mark.parametrize("route", ["/login", "/mfa"])
@pytest.mark.parametrize("tampering", TAMPERINGS)
def test_a_tampered_passkey_response_is_refused(site, key, route, tampering):
    browser = waiting(site) if route == "/mfa" else site.browser()
    assert "Try again" in error(use_passkey(browser, key, route, 401, **TAMPERINGS[tampering]))
    assert browser.who() is None


@pytest.mark.parametrize("twist", TWISTS)
def test_a_tampered_new_passkey_is_not_stored(site, twist, database_url):
    page = site.signed_in().get(f"{AUTH}/account/passkeys/new")
    made = Authenticator(ORIGIN).create(passkey_options(page), **TWISTS[twist])
    assert "Try again" in error(submit(page, 400, credential=made))
    assert count(database_url, "factors") == 0


@pytest.mark.parametrize("rubbish", RUBBISH, ids=lambda text: text[:12])
def test_a_malformed_response_gets_a_message(site, rubbish):
    add_passkey(owner := site.signed_in())
    for browser, route, status in [
        (owner, "/account/passkeys/new", 400),
        (waiting(site), "/mfa", 401),
        (site.browser(), "/login", 401),
    ]:
        assert "could not be verified" in error(
            submit(browser.get(AUTH + route), status, credential=rubbish)
        )


@pytest.mark.parametrize("database_kind", ["sqlite", "postgresql", "mariadb"])
@pytest.mark.every_database
def test_an_answer_works_once_even_in_parallel_and_without_a_counter(site):
    key, browser = add_passkey(site.signed_in(), counts=False), site.browser()
    fields = {"credential": key.get(passkey_options(browser.get(f"{AUTH}/login")))}
    headers = {"Cookie": browser.cookie("form"), **SAME_ORIGIN}

    def send():
        return site.browser().post(f"{AUTH}/login/passkey", fields, headers, status="*").status_int

    assert sorted(together([send] * 5)) == [303, *[401] * 4]
    use_passkey(browser, key)


def test_a_response_serves_only_its_own_browser_and_purpose(site, key):
    first, second = waiting(site), waiting(site)
    for made_at, sent_by, sent_at in [
        ("/login", second, "/login"),
        ("/mfa", second, "/mfa"),
        ("/mfa", first, "/login"),
        ("/login", first, "/mfa"),
    ]:
        answer = key.get(passkey_options(first.get(AUTH + made_at)))
        submit(sent_by.get(AUTH + sent_at), 401, credential=answer)
    assert (first.who(), second.who()) == (None, None)


@pytest.mark.parametrize(("seconds", "status"), [(899, 303), (900, 401)])
def test_a_challenge_expires(site, key, clock, seconds, status):
    page = site.browser().get(f"{AUTH}/login")
    clock.advance(seconds)
    submit(page, status, credential=key.get(passkey_options(page)))


def test_a_copied_passkey_whose_counter_is_behind_is_refused(site, key):
    use_passkey(site.browser(), key)
    key.count -= 1
    use_passkey(site.browser(), key, status=401)
    key.count, key.counts = 0, False
    use_passkey(site.browser(), key, status=401)


def test_another_users_passkey_is_no_second_step(site, key):
    site.users.add("noor", PASSWORD)
    noors, browser = add_passkey(site.signed_in("noor")), waiting(site)
    assert "not known" in error(use_passkey(browser, noors, "/mfa", 401))
    assert browser.who() is None


def test_passwordless_sign_in_needs_user_verification(site, key):
    assert "by itself" in error(use_passkey(site.browser(), key, status=403, flags=PRESENT))


def test_a_passkey_that_gets_its_pin_later_must_first_be_used_beside_the_password(site):
    key = add_passkey(site.signed_in(), verifies=False)
    use_passkey(waiting(site), key, "/mfa")
    key.verifies = True
    use_passkey(site.browser(), key, status=403)
    use_passkey(waiting(site), key, "/mfa")
    use_passkey(site.browser(), key)


def test_after_an_administrator_sets_the_password_a_passkey_must_first_be_used_beside_it(site, key):
    new = dict.fromkeys(("new_password", "repeat_password"), "seven quiet harbour lamps")
    use_passkey(browser := site.browser(), key)
    submit(browser.get(f"{AUTH}/account/password"), old_password=PASSWORD, **new)
    use_passkey(site.browser(), key)
    site.users.set_password("mira", PASSWORD)
    use_passkey(site.browser(), key, status=403)
    use_passkey(waiting(site), key, "/mfa")
    use_passkey(site.browser(), key)


def test_several_are_named_renamed_and_removed(site):
    here = site.signed_in()
    phone, laptop = add_passkey(here, name="<b>Phone</b>"), add_passkey(here, name="Laptop")
    use_passkey(there := site.browser(), phone)
    page = here.get(f"{AUTH}/account/passkeys")
    page.mustcontain("&lt;b&gt;Phone", "Laptop", "Signs in by itself")
    page.forms[0]["name"] = "Old phone"
    page = page.forms[0].submit(status=303).follow()
    page.mustcontain("Old phone", no="Phone")
    press(page, "remove").follow().mustcontain("Laptop", no="Old phone")
    assert (here.who(), there.who()) == ("mira", None)
    assert "not known" in error(use_passkey(site.browser(), phone, status=401))
    use_passkey(site.browser(), laptop)


@pytest.mark.parametrize("action", ["remove", "rename"])
def test_another_users_passkey_cannot_be_changed(site, action):
    add_passkey(mira := site.signed_in())
    passkey = mira.get(f"{AUTH}/account/passkeys").forms[0]["passkey"].value
    site.users.add("noor", PASSWORD)
    add_passkey(noor := site.signed_in("noor"))
    fields = {"action": action, "passkey": passkey, "name": "Mine", "confirmed": "1"}
    noor.post(f"{AUTH}/account/passkeys", fields, SAME_ORIGIN, status=400)
    mira.get(f"{AUTH}/account/passkeys").mustcontain("Phone")


def test_a_passkey_cannot_be_claimed_a_second_time(site, key):
    site.users.add("noor", PASSWORD)
    noor, handle = site.signed_in("noor"), key.handle
    page = noor.get(f"{AUTH}/account/passkeys/new")
    assert "already" in error(submit(page, 400, credential=key.create(passkey_options(page))))
    assert key.handle != handle
    use_passkey(browser := site.browser(), key, handle=handle)
    assert (browser.who(), noor.who()) == ("mira", "noor")


def test_an_account_has_at_most_twenty_passkeys(site):
    browser = site.signed_in()
    for _ in range(20):
        add_passkey(browser)
    page = browser.get(f"{AUTH}/account/passkeys/new")
    options = passkey_options(page)
    assert len(json.loads(options)["excludeCredentials"]) == 20
    assert "at most 20" in error(
        submit(page, 400, credential=Authenticator(ORIGIN).create(options))
    )


@pytest.mark.parametrize(
    ("base_url", "origin"),
    [
        ("https://Wiki.example.test:443/wiki", "https://wiki.example.test"),
        ("https://wiki.example.test:8443", "https://wiki.example.test:8443"),
    ],
)
def test_the_relying_party_comes_from_base_url_whatever_the_host_header(
    make_site, base_url, origin
):
    site = make_site(base_url=base_url, cookie_secure=False)
    site.users.add("mira", PASSWORD)
    page, key = site.signed_in().get(f"{AUTH}/account/passkeys/new"), Authenticator(origin)
    options = passkey_options(page)
    assert json.loads(options)["rp"]["id"] == "wiki.example.test"
    submit(page, 200, credential=key.create(options))
    use_passkey(site.browser(), key)
