import pytest

from authmw import AccountError, ConfigError, EventKind, Profile
from authmw.testing import login_as
from tests.support.actions import (
    AUTH,
    App,
    add_passkey,
    bearer,
    enter_code,
    error,
    make_token,
    press,
    set_up_app,
    submit,
    use_passkey,
)
from tests.support.fakes import Directory, answer, count
from tests.support.site import PASSWORD, SAME_ORIGIN


@pytest.fixture
def app(site, clock):
    return set_up_app(site.signed_in(), clock)


@pytest.fixture
def strict(make_site):
    site = make_site(require_mfa="staff")
    site.users.add("mira", PASSWORD, groups=["staff"])
    return site


def waiting(site, username="mira", **options):
    browser = site.browser(**options)
    assert browser.sign_in(username).location.startswith(f"{AUTH}/mfa")
    return browser


@pytest.mark.parametrize(
    ("rule", "asked"),
    [
        ("everyone", "mira noor root"),
        (True, "mira noor root"),
        ("everybody", "mira noor root"),
        ("Field crew\nops", "mira"),
        (["role:admin"], "root"),
        ("Role:Admin, field  CREW", "mira root"),
        ("ops Staff role:admin", "noor root"),
        ("false", ""),
    ],
)
def test_require_mfa_names_who_must_enrol(make_site, rule, asked):
    site = make_site(require_mfa=rule)
    site.users.add("mira", PASSWORD, groups=["Field crew"])
    site.users.add("noor", PASSWORD, groups=["staff"])
    site.users.add("root", PASSWORD, admin=True)
    names = [name for name in ("mira", "noor", "root") if not site.signed_in(name).who()]
    assert names == asked.split()


def test_a_rule_that_nobody_could_meet_stops_the_start(make_site):
    with pytest.raises(ConfigError, match="require_mfa needs totp or passkeys"):
        make_site(require_mfa="staff", features="tokens")


def test_a_mistake_in_the_rule_is_reported_at_the_start(strict, make_site, caplog):
    with pytest.raises(ConfigError, match="the only role is role:admin"):
        make_site(require_mfa="staff role:admins")
    caplog.clear()
    make_site(require_mfa="Staff, role:admin\nstaff finanse")
    assert caplog.messages == [
        "require_mfa: there is no group 'staff finanse' yet, so nobody is asked for MFA because "
        "of it."
    ]


def test_starting_to_sign_in_as_another_leaves_the_first_account(site, app):
    site.users.add("noor", PASSWORD)
    browser = site.signed_in("noor", remember=True)
    copied = f"{browser.cookie()}; {browser.cookie('remember')}"
    browser.sign_in()
    assert (browser.who(), site.who(copied)) == (None, None)


def test_a_right_password_without_its_factor_is_in_the_log(site, app):
    site.auth.add_listener((events := []).append)
    waiting(site)
    assert [(one.kind, one.username, one.address) for one in events] == [
        ("factor_asked", "mira", "192.0.2.1")
    ]


def test_a_code_sent_to_the_steps_page_does_not_cancel_it(site, app):
    browser = site.browser()
    url = browser.sign_in_json(status=401).json["url"]
    assert "/totp" in browser.post_json(url, {"code": app.code()}, status=400).json["message"]
    browser.post_json(f"{url}/totp", {"code": app.code()}, status=200)


def test_changing_factors_does_not_make_a_sign_in_recent_again(site, clock):
    browser = site.signed_in()
    clock.advance(minutes=14)
    set_up_app(browser, clock)
    clock.advance(30)
    assert "reauth" in browser.get(f"{AUTH}/account/totp", status=302).location


def test_the_first_factor_warns_of_the_tokens_that_it_ends(site, clock):
    browser = site.signed_in()
    browser.get(f"{AUTH}/account/totp/new").mustcontain(no="revokes")
    make_token(browser)
    for route in ("totp", "passkeys"):
        browser.get(f"{AUTH}/account/{route}/new").mustcontain("revokes 1 API token.")
    site.auth.add_listener((events := []).append)
    set_up_app(browser, clock)
    assert [one.detail for one in events if one.kind == "token_revoked"] == ["all 1: factor_added"]


def test_a_known_guest_who_still_needs_a_second_factor_writes_nothing(make_site, monkeypatch):
    site = make_site(method=[Directory(autologin=Profile("mira"))], require_mfa="everyone")
    assert site.browser().who() is None
    monkeypatch.setattr(site.auth._services.database, "transaction", None)
    assert site.browser().who() is None


def test_enrolling_in_the_middle_of_a_sign_in_ends_at_its_target(strict, clock):
    browser = strict.browser()
    page = browser.sign_in(next="/wiki/report", remember=True).follow().click(href="totp/new")
    assert browser.who() is None
    codes = submit(page, 200, code=App(clock, page).code())
    assert codes.html.find("a", class_="button")["href"] == "/wiki/report"
    browser.forget()
    assert browser.who() == "mira"


def test_a_passkey_meets_the_rule_too(strict):
    add_passkey(browser := waiting(strict), "/mfa/passkey/new")
    assert browser.who() == "mira"


@pytest.mark.parametrize("route", ["/mfa/totp/new", "/mfa/passkey/new"])
def test_a_password_alone_cannot_add_to_the_factors(site, app, route, database_url):
    browser = waiting(site)
    assert browser.get(AUTH + route, status=303).location.startswith(f"{AUTH}/mfa?")
    browser.post(AUTH + route, {"code": "000000"}, SAME_ORIGIN, status=303)
    assert (browser.who(), count(database_url, "factors")) == (None, 11)


def test_an_enrolment_form_is_invalid_once_the_owner_has_enrolled(strict, clock, database_url):
    thief = waiting(strict)
    page = thief.get(f"{AUTH}/mfa/totp/new")
    add_passkey(waiting(strict), "/mfa/passkey/new")
    assert "expired" in error(submit(page, 401, code=App(clock, page).code()))
    assert (thief.who(), count(database_url, "factors")) == (None, 11)


def test_joining_a_named_group_ends_a_session_without_a_factor(make_site, clock):
    site = make_site(require_mfa="staff")
    for name in ("mira", "noor"):
        site.users.add(name, PASSWORD)
    mira, noor = site.signed_in(remember=True), site.signed_in("noor")
    set_up_app(noor, clock)
    for name in ("mira", "noor"):
        site.users.add_to_group(name, "staff")
    assert (mira.who(), noor.who()) == (None, "noor")


def test_a_group_from_the_method_counts_on_that_very_request(make_site):
    site = make_site(method=[foo := Directory()], require_mfa="staff")
    browser = site.signed_in()
    headers = bearer(make_token(browser))
    foo.answers["validate_session"] = Profile("mira", groups=["staff"])
    site.browser().get("/wiki/about", headers=headers, status=401)
    foo.answers["validate_session"] = Profile("mira", groups=[])
    assert browser.who() == "mira"
    foo.answers["validate_session"] = Profile("mira", groups=["staff"])
    assert browser.who() is None


def test_the_last_factor_stays_where_one_is_required(strict, clock):
    set_up_app(browser := waiting(strict), clock, "/mfa/totp/new")
    assert "Add another" in error(press(browser.get(f"{AUTH}/account/totp"), "remove", 400))
    add_passkey(browser)
    press(browser.get(f"{AUTH}/account/totp"), "remove")
    assert "Add another" in error(press(browser.get(f"{AUTH}/account/passkeys"), "remove", 400))


def test_what_outlives_the_last_factor_no_longer_counts_as_having_one(make_site, clock):
    site = make_site(require_mfa="staff")
    site.users.add("mira", PASSWORD)
    set_up_app(browser := site.signed_in(remember=True), clock)
    headers = bearer(make_token(browser))
    press(browser.get(f"{AUTH}/account/totp"), "remove")
    assert site.browser().who(headers=headers) == "mira"
    site.users.add_to_group("mira", "staff")
    site.browser().get("/wiki/about", headers=headers, status=401)
    assert browser.who() is None


def test_a_second_step_token_expires_after_ten_minutes(site, app, clock):
    early, late = (waiting(site).get(f"{AUTH}/mfa") for _ in range(2))
    clock.advance(minutes=9, seconds=59)
    submit(early, code=app.code_at(0))
    clock.advance(1)
    assert "expired" in error(submit(late, 401, code=app.code_at(30)))


def test_a_second_step_token_works_once_and_is_no_session(site, app):
    browser = waiting(site)
    ticket = browser.cookie("step")
    assert site.who(ticket.replace("_step=", "=")) is None
    enter_code(browser, app.code())
    site.browser().post_json(
        f"{AUTH}/mfa/totp", {"code": app.code()}, headers={"Cookie": ticket}, status=401
    )


@pytest.mark.parametrize(
    "end",
    [
        lambda site, browser: site.users.set_password("mira", "seven quiet harbour lamps"),
        lambda site, browser: site.users.end_sessions("mira"),
        lambda site, browser: site.users.delete("mira"),
        lambda site, browser: browser.post_json(f"{AUTH}/logout", {}),
        lambda site, browser: browser.get(f"{AUTH}/mfa").forms[1].submit(status=303),
        lambda site, browser: [waiting(site) for _ in range(10) if not site.clock.advance(1)],
    ],
    ids=["new password", "revoked", "deleted", "signed out", "cancelled", "ten newer ones"],
)
def test_a_second_step_token_is_ended_on_the_server(site, app, end):
    browser = waiting(site)
    headers = {"Cookie": browser.cookie("step")}
    end(site, browser)
    told = site.browser().post_json(
        f"{AUTH}/mfa/totp", {"code": app.code()}, headers=headers, status=401
    )
    assert told.json["error_msg"] == "STEP_EXPIRED"


def test_expired_second_step_tokens_are_pruned(site, app, clock, database_url):
    waiting(site), waiting(site)
    clock.advance(minutes=11)
    waiting(site)
    assert count(database_url, "tickets") == 1


def test_the_step_refuses_other_sites_and_forms_without_a_token(site, app):
    browser, fields = waiting(site), {"code": app.code()}
    browser.post(f"{AUTH}/mfa/totp", fields, {"Sec-Fetch-Site": "cross-site"}, status=403)
    browser.post(f"{AUTH}/mfa/totp", fields, status=403)
    assert browser.who() is None


@pytest.mark.parametrize("target", ["//other.test/", f"{AUTH}/mfa", f"{AUTH}/mfa/totp/new"])
def test_the_step_leads_only_to_a_page_of_the_site(site, app, target):
    fields = {"code": app.code(), "next": target}
    assert waiting(site).post(f"{AUTH}/mfa/totp", fields, SAME_ORIGIN).location == "/wiki/"


def test_an_outage_at_the_step_costs_neither_the_second_step_token_nor_the_code(make_site, clock):
    site = make_site(method=[foo := Directory()])
    app = set_up_app(site.signed_in(), clock)
    browser = waiting(site)
    foo.answers["validate_session"] = ConnectionError("down")
    enter_code(browser, app.recovery_codes[0], 503)
    assert foo.called("validate_session")[-1][0].signing_in
    del foo.answers["validate_session"]
    enter_code(browser, app.recovery_codes[0])
    assert browser.who() == "mira"
    assert not foo.called("validate_session")[-1][0].signing_in


def test_session_data_comes_through_the_step(make_site, clock):
    site = make_site(method=[foo := Directory()])
    foo.people["mira"] = Profile("mira", session_data={"sid": "é"})
    app = set_up_app(site.signed_in(), clock)
    enter_code(browser := waiting(site), app.code())
    assert browser.who() == "mira"
    assert foo.called("validate_session")[-1][0].session_data == {"sid": "é"}


def test_a_plugin_cannot_claim_an_internal_status(make_site):
    site = make_site(method=[Directory(login=answer(1, {"username": "mira"}))])
    site.browser().sign_in_json(status=503)


def test_confirming_it_is_you_needs_the_factor_too(site, app, clock):
    enter_code(browser := waiting(site), app.code())
    clock.advance(minutes=16)
    form = browser.get(f"{AUTH}/account/totp", status=302).follow()
    step = submit(form, password=PASSWORD).follow()
    assert browser.who() == "mira"
    browser.get(f"{AUTH}/account/totp", status=302)
    submit(step, code=app.code()).follow(status=200).mustcontain("Authenticator app")


def test_changing_the_password_keeps_this_device_signed_in(site, app):
    enter_code(browser := waiting(site), app.code())
    new = dict.fromkeys(("new_password", "repeat_password"), "seven quiet harbour lamps")
    submit(browser.get(f"{AUTH}/account/password"), old_password=PASSWORD, **new)
    assert browser.who() == "mira"


def test_autologin_asks_only_at_the_sign_in_page_and_can_be_cancelled(
    make_site, clock, database_url
):
    site = make_site(method=[Directory(autologin=Profile("mira"))], require_login="/private")
    app, browser = set_up_app(site.browser(), clock), site.browser()
    assert (browser.who(), browser.cookies, count(database_url, "tickets")) == (None, {}, 0)
    step = browser.get("/wiki/private").maybe_follow()
    assert step.forms[1].submit().follow(status=200).html.h1.text == "Sign in"
    step = browser.get("/wiki/private").maybe_follow()
    assert submit(step, code=app.code()).follow().json["user"]["username"] == "mira"
    clock.advance(minutes=16)
    assert (
        browser.get(f"{AUTH}/account/totp").maybe_follow().html.h1.text
        == "Two-factor authentication"
    )


def test_a_switched_off_factor_names_the_remedy_which_works(site, app, make_site, caplog):
    plain = make_site(features="")
    assert plain.browser().sign_in_json(status=403).json["error_msg"] == "FACTOR_SWITCHED_OFF"
    assert "authmw user clear-factors" in caplog.text
    plain.users.clear_factors("mira")
    assert plain.signed_in().who() == "mira"


def test_with_one_feature_off_only_the_other_factor_is_offered(site, make_site, clock):
    set_up_app(browser := site.signed_in(), clock)
    key = add_passkey(browser)
    browser = waiting(make_site(features="passkeys"))
    browser.get(f"{AUTH}/mfa").mustcontain(no=["/mfa/totp", "authenticator app"])
    use_passkey(browser, key, "/mfa")
    assert browser.who() == "mira"


def test_an_administrator_clears_a_lost_factor_and_it_is_audited(site, app, database_url):
    enter_code(mira := waiting(site), app.code())
    site.users.add("root", PASSWORD, admin=True)
    root, mira_id = site.signed_in("root"), site.users.find("mira").user_id
    site.inbox.take()
    page = root.get(f"{AUTH}/admin/users/{mira_id}")
    press(page, "clear_factors").follow().mustcontain("have been cleared", no="Clear second")
    assert (mira.who(), count(database_url, "factors")) == (None, 0)
    log = root.get(f"{AUTH}/admin/audit", {"kind": EventKind.FACTORS_CLEARED})
    assert (
        log.html.find(class_="audit-rows").find("td", {"data-label": "User"}).text == "miraby root"
    )
    assert [one["To"] for one in site.inbox.take()] == ["mira@example.test"]
    with pytest.raises(AccountError, match="no second factor"):
        site.users.clear_factors("mira")


def test_login_as_gets_past_the_rule(strict):
    login_as(browser := strict.browser(), "mira", path="/wiki/")
    assert browser.who() == "mira"


ROUTES = {
    "totp": ["/mfa/totp", "/mfa/totp/new", "/account/totp", "/account/totp/new"],
    "passkeys": ["/login/passkey", "/mfa/passkey", "/mfa/passkey/new", "/account/passkeys/new"],
    "reset": ["/reset"],
    "registration": ["/register"],
    "tokens": ["/account/tokens"],
}


@pytest.mark.parametrize("feature", ["", *ROUTES])
def test_only_a_feature_that_is_on_has_routes(make_site, feature):
    browser = make_site(features=feature).browser()
    mfa, email = ["/mfa", "/mfa/recovery", "/account/recovery"], ["/account/email"]
    shared = {"totp": mfa, "passkeys": mfa, "reset": email, "registration": email}
    every = {route for routes in (*ROUTES.values(), mfa, email) for route in routes}
    served = {route for route in every if browser.get(AUTH + route, status="*").status_int != 404}
    assert served == {*ROUTES.get(feature, ()), *shared.get(feature, ())}
