import base64
import logging
import re
import unicodedata
from urllib.parse import parse_qs, unquote, urlsplit

import pytest

from authmw.features.totp.rules import matching_step
from tests.support.actions import (
    AUTH,
    App,
    bearer,
    enter_code,
    error,
    make_token,
    press,
    recovery_codes,
    set_up_app,
    submit,
)
from tests.support.fakes import count, sql, together
from tests.support.site import PASSWORD, SAME_ORIGIN

RFC_6238_SECRET = base64.b32encode(b"12345678901234567890").decode()
OLD, NEW = "an old secret, of enough length for it", "a new secret, of enough length for it"


@pytest.fixture
def app(site, clock):
    return set_up_app(site.signed_in(), clock)


def waiting(site, **options):
    browser = site.browser(**options)
    assert browser.sign_in().location.startswith(f"{AUTH}/mfa")
    return browser


def send_code(browser, code):
    return browser.post_json(f"{AUTH}/mfa/totp", {"code": code}, status="*")


# Appendix B, SHA-1. A six-digit code is the end of the eight-digit one.
@pytest.mark.parametrize(
    ("time", "code"),
    [
        (59, "94287082"),
        (1111111109, "07081804"),
        (1111111111, "14050471"),
        (1234567890, "89005924"),
        (2000000000, "69279037"),
        (20000000000, "65353130"),
    ],
)
def test_rfc_6238_values(time, code):
    assert matching_step(RFC_6238_SECRET, code[-6:], time, drift=0) == time // 30
    assert matching_step(RFC_6238_SECRET, code[-6:], time + 60, drift=1) is None


def test_a_sign_in_waits_for_the_code_and_then_goes_to_its_target(site, app):
    browser = site.browser()
    page = browser.sign_in(next="/wiki/private?a=1", remember=True).follow()
    assert browser.who() is None
    assert (browser.cookie(), browser.cookie("remember"), browser.cookie("device")) == (None,) * 3
    assert submit(page, code=app.code()).location == "/wiki/private?a=1"
    assert browser.who() == "mira"
    assert browser.cookie("device")
    assert browser.cookie("step") is None
    browser.forget()
    assert browser.who() == "mira"


def test_json_sign_in_takes_two_requests(site, app):
    browser = site.browser()
    first = browser.sign_in_json(status=401).json
    assert (first["status"], first["factors"]) == ("LOGIN_CONTINUE", ["totp"])
    assert (first["user"]["username"], browser.who()) == ("Anonymous", None)
    assert send_code(browser, app.wrong_code()).json["error_msg"] == "WRONG_CODE"
    assert send_code(browser, app.code()).json["user"]["username"] == browser.who() == "mira"


def test_the_qr_code_and_its_link_name_the_site_and_the_user(make_site):
    site = make_site(site_name="Notes: B&W")
    site.users.add("zoë", PASSWORD)
    page = site.signed_in("zoë").get(f"{AUTH}/account/totp/new")
    uri = urlsplit(page.html.find("a", href=re.compile("^otpauth:"))["href"])
    assert unquote(uri.path) == "/Notes  B&W:zoë"
    assert parse_qs(uri.query)["secret"] == [App(site.clock, page).seed]
    assert page.html.find(class_="qr").svg


def test_a_wrong_first_code_stores_nothing_and_keeps_the_qr_code(site, clock, database_url):
    page = site.signed_in().get(f"{AUTH}/account/totp/new")
    app = App(clock, page)
    again = submit(page, 400, code=app.wrong_code())
    assert "not right" in error(again)
    assert (App(clock, again).seed, count(database_url, "factors")) == (app.seed, 0)
    assert len(set(recovery_codes(submit(again, 200, code=app.code())))) == 10


def test_a_set_up_form_works_once_and_for_its_own_user(site, clock, database_url):
    site.users.add("noor", PASSWORD)
    mira, noor = site.signed_in(), site.signed_in("noor")
    page = mira.get(f"{AUTH}/account/totp/new")
    app = App(clock, page)
    fields = {"offer": page.form["offer"].value, "code": app.code()}
    noor.post(f"{AUTH}/account/totp/new", fields, SAME_ORIGIN, status=400)
    mira.post(f"{AUTH}/account/totp/new", fields, SAME_ORIGIN, status=200)
    stored = sql(database_url, "SELECT * FROM authmw_factors")
    assert "expired" in error(
        mira.post(f"{AUTH}/account/totp/new", fields, SAME_ORIGIN, status=400)
    )
    assert sql(database_url, "SELECT * FROM authmw_factors") == stored


def test_setting_up_needs_a_recent_sign_in(site, clock):
    browser = site.signed_in()
    page = browser.get(f"{AUTH}/account/totp/new")
    clock.advance(minutes=14, seconds=45)
    assert "reauth" in submit(page, 302, code=App(clock, page).code()).location
    assert "reauth" in browser.get(f"{AUTH}/account/totp/new", status=302).location
    assert site.signed_in().who() == "mira"


def test_the_first_factor_ends_sessions_and_tokens_obtained_without_one(site, clock):
    here, there = site.signed_in(remember=True), site.signed_in(remember=True)
    token, copied = make_token(here), f"{here.cookie()}; {here.cookie('remember')}"
    set_up_app(here, clock)
    assert (here.who(), there.who(), site.who(copied)) == ("mira", None, None)
    site.browser().get("/wiki/about", headers=bearer(token), status=401)
    here.forget()
    assert here.who() == "mira"


def test_neither_secret_nor_codes_are_stored_or_logged(site, clock, database_url, caplog):
    caplog.set_level(logging.DEBUG)
    app = set_up_app(site.signed_in(), clock)
    enter_code(waiting(site), app.recovery_codes[0])
    tables = (sql(database_url, f"SELECT * FROM authmw_{one}") for one in ("factors", "events"))
    kept = f"{list(tables)}{caplog.text}{[str(one) for one in site.inbox.take()]}".lower()
    secrets = [app.seed, *app.recovery_codes, *(one.replace("-", "") for one in app.recovery_codes)]
    assert [secret for secret in secrets if secret.lower() in kept] == []


@pytest.mark.parametrize(
    ("offset", "status"), [(-60, 401), (-30, 303), (0, 303), (30, 303), (60, 401)]
)
def test_a_clock_may_be_one_step_off(site, app, clock, offset, status):
    clock.advance(minutes=5)
    browser = waiting(site)
    enter_code(browser, app.code_at(offset), status)
    assert browser.who() == ("mira" if status == 303 else None)


def test_a_code_works_once_and_an_older_one_not_after_it(site, app, clock):
    assert "used already" in error(enter_code(waiting(site), app.code_at(0), 401))  # at set-up
    clock.advance(minutes=5)
    enter_code(waiting(site), app.code_at(0))
    for offset in (0, -30):
        assert "used already" in error(enter_code(waiting(site), app.code_at(offset), 401))


@pytest.mark.parametrize("database_kind", ["sqlite", "postgresql", "mariadb"])
@pytest.mark.parametrize("kind", ["app", "recovery"])
@pytest.mark.every_database
def test_a_code_works_once_in_parallel(site, make_site, app, kind):
    workers = [site, make_site()]
    browsers = [waiting(workers[number % 2]) for number in range(6)]
    code = app.code() if kind == "app" else app.recovery_codes[0]
    answers = together([lambda one=one: send_code(one, code).status_int for one in browsers])
    assert sorted(answers) == [200, *[401] * 5]
    assert [one.who() for one in browsers].count("mira") == 1


@pytest.mark.parametrize(
    "spell",
    [
        lambda code: f" {code[:3]} {code[3:]}\n",
        lambda code: "".join(chr(ord(digit) + 0xFEE0) for digit in code),
    ],
)
def test_a_code_may_have_spaces_or_wide_digits(site, app, spell):
    assert send_code(waiting(site), spell(app.code())).status_int == 200


@pytest.mark.parametrize("script", ["ARABIC-INDIC", "EXTENDED ARABIC-INDIC", "DEVANAGARI"])
def test_codes_may_be_typed_in_the_digits_of_any_script(site, clock, script):
    zero = ord(unicodedata.lookup(f"{script} DIGIT ZERO"))
    digits = {ord(str(value)): zero + value for value in range(10)}
    page = site.signed_in().get(f"{AUTH}/account/totp/new")
    app = App(clock, page)
    codes = recovery_codes(submit(page, 200, code=app.code().translate(digits)))
    with_digits = next(code for code in codes if code.translate(digits) != code)
    for code in (f"\N{RIGHT-TO-LEFT MARK}{app.code()}", with_digits):
        assert send_code(waiting(site), code.translate(digits)).status_int == 200


@pytest.mark.parametrize(
    "code", ["", " ", "12345", "1234567", "ж" * 5000, "\0", "٠" * 6, 123456, []]
)
def test_an_invalid_code_gets_a_message(site, app, code):
    browser = waiting(site)
    answer = send_code(browser, code)
    assert answer.status_int in (400, 401)
    assert answer.json["message"] != answer.json["error_msg"]
    assert browser.who() is None


def test_a_second_step_token_has_five_tries(site, app):
    browser = waiting(site)
    ticket = {"Cookie": browser.cookie("step")}
    told = [send_code(browser, app.wrong_code()).json["error_msg"] for _ in range(5)]
    assert told == ["WRONG_CODE"] * 4 + ["STEP_SPENT"]
    late = site.browser().post_json(
        f"{AUTH}/mfa/totp", {"code": app.code()}, headers=ticket, status=401
    )
    assert late.json["error_msg"] == "STEP_EXPIRED"


@pytest.mark.parametrize("database_kind", ["sqlite", "postgresql", "mariadb"])
@pytest.mark.every_database
def test_parallel_attempts_do_not_exceed_the_second_step_tokens_limit(site, app, database_url):
    ticket, fields = {"Cookie": waiting(site).cookie("step")}, {"code": app.wrong_code()}
    together(
        [lambda: site.browser().post_json(f"{AUTH}/mfa/totp", fields, headers=ticket, status=401)]
        * 9
    )
    assert 0 < sql(database_url, "SELECT MAX(failures) FROM authmw_throttle")[0][0] <= 5


def guess_ten_times(site, app, address="192.0.2.1"):
    for _ in range(2):
        browser = waiting(site, address=address)
        assert [send_code(browser, app.wrong_code()).status_int for _ in range(5)] == [401] * 5


def test_new_second_step_tokens_and_ip_addresses_bring_no_new_attempts(site, app, clock):
    guess_ten_times(site, app)
    refused = enter_code(waiting(site, address="198.51.100.7"), app.code(), 429)
    assert int(refused.headers["Retry-After"]) == 900 - 30  # the right code took a time step
    assert send_code(waiting(site), app.recovery_codes[0]).status_int == 429
    clock.advance(minutes=15)
    assert send_code(waiting(site), app.code()).status_int == 200


@pytest.mark.parametrize("remedy", ["unlock", "new app"])
def test_slow_brute_force_is_stopped_but_the_owner_can_sign_in_again(site, app, clock, remedy):
    for _ in range(10):
        guess_ten_times(site, app)
        clock.advance(hours=1)
    browser = waiting(site)
    assert "recovery code" in error(enter_code(browser, app.code(), 403))
    enter_code(browser, app.recovery_codes[0])
    clock.advance(days=29)
    assert send_code(waiting(site), app.code()).status_int == 403
    if remedy == "unlock":
        site.users.unlock("mira")
    else:
        enter_code(browser := waiting(site), app.recovery_codes[1])
        app = set_up_app(browser, clock)
    assert send_code(waiting(site), app.code()).status_int == 200


def test_each_recovery_code_works_once_however_it_is_typed(site, app):
    for code in app.recovery_codes:
        browser = waiting(site)
        enter_code(browser, code.upper().replace("-", " "))
        assert "not right" in error(enter_code(waiting(site), code, 401))
    browser.get(f"{AUTH}/account").mustcontain("0 recovery codes are left")
    assert sum("recovery code has been used" in one["Subject"] for one in site.inbox.take()) == 10


def test_another_users_codes_do_not_work(site, app, clock):
    site.users.add("noor", PASSWORD)
    noors = set_up_app(site.signed_in("noor"), clock)
    for code in (noors.code(), noors.recovery_codes[0]):
        assert send_code(waiting(site), code).json["error_msg"] == "WRONG_CODE"


def test_new_recovery_codes_replace_the_old(site, clock):
    browser = site.signed_in()
    app = set_up_app(browser, clock)
    question = browser.get(f"{AUTH}/account/totp").forms[0].submit(status=409)
    new = recovery_codes(question.form.submit(status=200))
    assert recovery_codes(question.form.submit(status=200)) == new  # as reloading the page does
    assert send_code(waiting(site), app.recovery_codes[0]).status_int == 401
    assert send_code(waiting(site), new[0]).status_int == 200


def test_recovery_codes_come_only_with_a_factor(site, database_url):
    fields = {"action": "new_codes", "confirmed": "1"}
    site.signed_in().post(f"{AUTH}/account/totp", fields, SAME_ORIGIN, status=400)
    assert count(database_url, "factors") == 0


def test_moving_to_another_app_retires_the_old_one_and_its_devices(site, app, clock):
    here, there = waiting(site), waiting(site)
    enter_code(here, app.code())
    enter_code(there, app.code())
    new = set_up_app(here, clock)
    assert (here.who(), there.who()) == ("mira", None)
    for code, status in [(app.code(), 401), (app.recovery_codes[0], 401), (new.code(), 200)]:
        assert send_code(waiting(site), code).status_int == status


def test_removing_the_app_leaves_the_password_and_ends_other_devices(site, app, database_url):
    here, there = waiting(site), waiting(site)
    enter_code(here, app.code())
    enter_code(there, app.code())
    press(here.get(f"{AUTH}/account/totp"), "remove")
    assert (here.who(), there.who(), count(database_url, "factors")) == ("mira", None, 0)
    assert site.signed_in().who() == "mira"
    assert "has been removed" in site.inbox.take()[-1]["Subject"]


def test_totp_secrets_follow_a_new_site_secret(make_site, clock):
    site = make_site(secret=OLD)
    site.users.add("mira", PASSWORD)
    app = set_up_app(site.signed_in(), clock)
    make_site(secret=[NEW, OLD])
    assert send_code(waiting(make_site(secret=NEW)), app.code()).status_int == 200


def test_a_lost_site_secret_keeps_the_account_locked_except_for_recovery_codes(
    make_site, clock, caplog
):
    site = make_site(secret=OLD)
    site.users.add("mira", PASSWORD)
    app = set_up_app(site.signed_in(), clock)
    browser = waiting(make_site(secret=NEW))
    assert "recovery code" in error(enter_code(browser, app.code(), 401))
    assert "authmw user clear-factors" in caplog.text
    assert send_code(browser, app.recovery_codes[0]).status_int == 200


def test_a_totp_secret_copied_to_another_account_cannot_be_decrypted(
    site, app, clock, database_url
):
    site.users.add("noor", PASSWORD)
    noors = set_up_app(site.signed_in("noor"), clock)
    seeds = "SELECT sealed FROM authmw_factors WHERE kind = 'totp' ORDER BY user_id"
    sealed = sql(database_url, seeds)[1][0]
    sql(database_url, "UPDATE authmw_factors SET sealed = :s WHERE kind = 'totp'", s=sealed)
    assert send_code(waiting(site), noors.code()).json["error_msg"] == "SEED_UNREADABLE"
