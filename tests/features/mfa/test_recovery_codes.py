"""Recovery codes, which stand in for a second factor of any kind."""

import sys

import pytest

from tests.support.actions import (
    AUTH,
    ORIGIN,
    add_passkey,
    enter_code,
    error,
    passkey_options,
    press,
    recovery_codes,
    set_up_app,
    submit,
    use_passkey,
)
from tests.support.authenticator import Authenticator
from tests.support.fakes import count, sql
from tests.support.site import PASSWORD, SAME_ORIGIN

OWN_PAGE = f"{AUTH}/account/recovery"
WARNING = "Without recovery codes"


@pytest.fixture
def passkeys_only(make_site):
    site = make_site(features="passkeys", require_login="/private")
    site.users.add("mira", PASSWORD, "mira@example.test")
    return site


def send_code(browser, code, route="/mfa/recovery"):
    return browser.post_json(AUTH + route, {"code": code}, status="*")


def works(site, code):
    return send_code(site.signed_in(), code).status_int == 200


def delete_rows(database_url, kind):
    sql(database_url, "DELETE FROM authmw_factors WHERE kind = :kind", kind=kind)


def test_passkeys_and_their_codes_need_no_totp_extra(make_site, monkeypatch):
    for name in [one for one in sys.modules if one.startswith("authmw.features.totp.")]:
        monkeypatch.delitem(sys.modules, name)
    for name in ("pyotp", "segno"):
        monkeypatch.setitem(sys.modules, name, None)
    site = make_site(features="passkeys")
    site.users.add("mira", PASSWORD)
    assert works(site, add_passkey(site.signed_in()).recovery_codes[0])


def test_a_first_passkey_brings_codes_that_each_work_once(passkeys_only, database_url):
    site = passkeys_only
    codes = add_passkey(site.signed_in()).recovery_codes
    assert len(set(codes)) == 10
    site.inbox.take()
    enter_code(browser := site.signed_in(), codes[0].upper())
    assert browser.who() == "mira"
    browser.get(f"{AUTH}/account").mustcontain("9 recovery codes are left", no=WARNING)
    assert "not right" in error(enter_code(site.signed_in(), codes[0], 401))
    [mail] = site.inbox.take()
    assert "recovery code has been used" in mail["Subject"]
    used = sql(database_url, "SELECT detail FROM authmw_events WHERE kind = 'recovery_code_used'")
    assert [detail for (detail,) in used] == ["left: 9"]


def test_required_enrolment_shows_the_codes_on_the_way_to_the_target(make_site):
    site = make_site(features="passkeys", require_mfa="everyone")
    site.users.add("mira", PASSWORD)
    page = site.browser().sign_in(next="/wiki/report").follow().click(href="passkey/new")
    codes = submit(page, 200, credential=Authenticator(ORIGIN).create(passkey_options(page)))
    assert codes.html.find("a", class_="button")["href"] == "/wiki/report"
    assert works(site, recovery_codes(codes)[0])


def test_a_first_passkey_sent_twice_shows_the_same_codes(passkeys_only, database_url):
    page = passkeys_only.signed_in().get(f"{AUTH}/account/passkeys/new")
    answer = Authenticator(ORIGIN).create(passkey_options(page))
    first, second = (recovery_codes(submit(page, 200, credential=answer)) for _ in range(2))
    assert (first, count(database_url, "factors")) == (second, 11)
    assert works(passkeys_only, first[0])


def test_a_code_sent_twice_signs_in_and_uses_only_that_one(passkeys_only, database_url):
    codes = add_passkey(passkeys_only.signed_in()).recovery_codes
    page = (browser := passkeys_only.signed_in()).get(f"{AUTH}/mfa")
    assert [submit(page, code=codes[0]).location for _ in range(2)] == ["/wiki/"] * 2
    assert (browser.who(), count(database_url, "factors")) == ("mira", 10)


def test_the_second_step_has_one_field_for_codes_and_it_comes_last(site, clock):
    def targets():
        forms = site.signed_in().get(f"{AUTH}/mfa").forms.values()
        return [one.action.removeprefix(AUTH).partition("?")[0] for one in forms]

    add_passkey(browser := site.signed_in())
    assert targets() == ["/mfa/passkey", "/mfa/recovery", "/mfa"]
    set_up_app(browser, clock)
    assert targets() == ["/mfa/totp", "/mfa/passkey", "/mfa"]


def test_both_routes_share_one_limit_on_wrong_codes(site, clock):
    codes = add_passkey(site.signed_in()).recovery_codes
    for route in ("/mfa/recovery", "/mfa/totp"):
        browser = site.signed_in()
        told = [send_code(browser, "wrong", route).json["error_msg"] for _ in range(5)]
        assert told == ["WRONG_CODE"] * 4 + ["STEP_SPENT"]
    assert send_code(site.signed_in(), codes[0]).status_int == 429
    clock.advance(minutes=15)
    assert works(site, codes[0])


def test_a_code_needs_the_password_first_and_an_empty_one_is_no_attempt(site):
    codes = add_passkey(site.signed_in()).recovery_codes
    assert send_code(site.browser(), codes[0]).json["error_msg"] == "STEP_EXPIRED"
    browser = site.signed_in()
    assert {send_code(browser, " ").json["error_msg"] for _ in range(6)} == {"NO_CODE_SUPPLIED"}
    assert send_code(browser, codes[0]).json["user"]["username"] == "mira"


def test_an_apps_code_is_no_recovery_code(site, clock):
    assert not works(site, set_up_app(site.signed_in(), clock).code())


def test_new_codes_replace_the_old_after_a_question(passkeys_only):
    old = add_passkey(browser := passkeys_only.signed_in()).recovery_codes
    page = browser.get(f"{AUTH}/account").click(href="account/recovery")
    question = page.form.submit(status=409)
    question.mustcontain("will stop working")
    new = recovery_codes(question.form.submit(status=200))
    assert recovery_codes(question.form.submit(status=200)) == new
    assert [works(passkeys_only, code) for code in (old[0], new[0])] == [False, True]


def test_new_codes_need_a_recent_sign_in(passkeys_only, clock):
    old = add_passkey(browser := passkeys_only.signed_in()).recovery_codes
    question = browser.get(OWN_PAGE).form.submit(status=409)
    clock.advance(minutes=16)
    assert "reauth" in question.form.submit(status=302).location
    assert works(passkeys_only, old[0])


def test_someone_without_codes_is_told_and_can_make_them(passkeys_only, database_url):
    add_passkey(browser := passkeys_only.signed_in())
    delete_rows(database_url, "recovery_code")
    passkeys_only.signed_in().get(f"{AUTH}/mfa").mustcontain(no='name="code"')
    account = browser.get(f"{AUTH}/account")
    account.mustcontain(WARNING)
    page = account.click(href="account/recovery")
    codes = recovery_codes(page.form.submit(status=200))  # nothing is lost, so nothing is asked
    assert recovery_codes(page.form.submit(status=200)) == codes
    assert works(passkeys_only, codes[0])


def test_someone_without_codes_gets_them_with_their_next_factor(site, clock, database_url):
    add_passkey(browser := site.signed_in())
    delete_rows(database_url, "recovery_code")
    assert works(site, set_up_app(browser, clock).recovery_codes[0])


def test_there_are_no_codes_without_a_factor(passkeys_only, database_url):
    browser = passkeys_only.signed_in()
    browser.get(f"{AUTH}/account").mustcontain(no=["recovery code", "account/recovery"])
    browser.get(OWN_PAGE).mustcontain("Set up a second factor first", no="<form")
    refused = browser.post(OWN_PAGE, {"action": "new_codes"}, SAME_ORIGIN, status=400)
    assert (error(refused), count(database_url, "factors")) == ("Set up a second factor first.", 0)


@pytest.mark.parametrize("order", [("totp", "passkeys"), ("passkeys", "totp")], ids="-".join)
def test_codes_last_from_the_first_factor_to_the_last(site, clock, database_url, order):
    add = {"totp": lambda browser: set_up_app(browser, clock), "passkeys": add_passkey}
    browser = site.signed_in()
    codes, more = (add[kind](browser).recovery_codes for kind in order)
    assert (more, works(site, codes[0])) == ([], True)

    def remove(kind):
        forms = browser.get(f"{AUTH}/account/{kind}").forms.values()
        question = next(one for one in forms if one["action"].value == "remove").submit(status=409)
        question.form.submit(status=303)
        return question.text

    assert "recovery codes keep working. If someone else" in remove(order[0])
    assert works(site, codes[1])
    assert "recovery codes will stop working" in remove(order[1])
    assert count(database_url, "factors") == 0


def test_moving_to_another_app_says_that_it_replaces_the_codes(site, clock):
    set_up_app(browser := site.signed_in(), clock)
    browser.get(f"{AUTH}/account/totp/new").mustcontain("replace it and your recovery codes")


def test_codes_alone_are_no_factor(site, make_site, database_url):
    left_over = add_passkey(site.signed_in()).recovery_codes
    delete_rows(database_url, "passkey")
    site.signed_in().get(f"{AUTH}/account").mustcontain(no="recovery codes")
    strict = make_site(require_mfa="everyone")
    browser = strict.signed_in()
    browser.get(f"{AUTH}/mfa").mustcontain(no='name="code"')
    for route in ("/mfa/recovery", "/mfa/totp"):
        assert send_code(browser, left_over[0], route).json["error_msg"] == "WRONG_CODE"
    new = add_passkey(browser, "/mfa/passkey/new").recovery_codes
    assert [works(strict, code) for code in (left_over[0], new[0])] == [False, True]


@pytest.mark.parametrize("features", ["totp", ""])
def test_codes_do_not_get_past_a_factor_that_is_switched_off(site, make_site, features):
    codes = add_passkey(site.signed_in()).recovery_codes
    browser = make_site(features=features).browser()
    assert browser.sign_in_json(status=403).json["error_msg"] == "FACTOR_SWITCHED_OFF"
    send_code(browser, codes[0])
    assert browser.who() is None


def test_an_apps_codes_work_beside_a_passkey_while_totp_is_off(site, make_site, clock):
    app = set_up_app(browser := site.signed_in(), clock)
    add_passkey(browser)
    enter_code(browser := make_site(features="passkeys").signed_in(), app.recovery_codes[0])
    assert browser.who() == "mira"


def test_a_code_lets_someone_replace_a_lost_passkey(passkeys_only):
    lost = add_passkey(passkeys_only.signed_in())
    enter_code(browser := passkeys_only.signed_in(), lost.recovery_codes[0])
    new = add_passkey(browser)
    press(browser.get(f"{AUTH}/account/passkeys"), "remove")
    use_passkey(passkeys_only.signed_in(), lost, "/mfa", 401)
    use_passkey(passkeys_only.signed_in(), new, "/mfa")
    assert works(passkeys_only, lost.recovery_codes[1])


def test_a_sites_own_templates_keep_their_names_and_variables(make_site, clock, tmp_path):
    own = {
        "totp_codes.html": '<ul id="codes"></ul>{{ codes | length }} {{ onward_url }}',
        "totp_summary.html": "Ours: {{ part.given.codes_left }}",
    }
    for name, text in own.items():
        (tmp_path / name).write_text(text)
    site = make_site(template_dir=tmp_path)
    site.users.add("mira", PASSWORD)
    set_up_app(browser := site.signed_in(), clock)
    browser.get(f"{AUTH}/account").mustcontain("Ours: 10")
    for route, onward in [("totp", "/account/totp"), ("recovery", "/account")]:
        page = press(browser.get(f"{AUTH}/account/{route}"), "new_codes", 200)
        assert page.text == f'<ul id="codes"></ul>10 {AUTH}{onward}'
