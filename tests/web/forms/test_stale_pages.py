"""Pages that stay open while time passes or the user changes, and stale flash messages."""

import pytest

from authmw.core.encryption import fernet_for
from tests.features.admin.people import helpers as people
from tests.support import all_features
from tests.support.actions import (
    AUTH,
    App,
    bearer,
    error,
    form,
    make_token,
    press,
    recovery_codes,
    set_up_app,
    submit,
)
from tests.support.fakes import count
from tests.support.mail import choose
from tests.support.site import PASSWORD, SAME_ORIGIN

make_site, site = all_features.make_site, all_features.site

NEW_APP = f"{AUTH}/account/totp/new"
NEW_PASSWORD = "quartz meadow lantern river"


def give_password(redirect, username="mira"):
    """Follow a redirect to the sign-in page, and return the page that comes after."""
    return submit(redirect.follow(), username=username, password=PASSWORD).follow(status=200)


def totp_secret_on(page):
    return page.html.find(id="key").text


def notice_on(page):
    found = page.html.find(class_="notice")
    return found and found.text


def test_no_form_acts_on_the_next_user_of_the_browser(site, clock, database_url):
    for name in ("root", "noor"):
        site.users.add(name, PASSWORD, f"{name}@example.test", admin=True)
    site.signed_in("root"), site.signed_in("noor")
    browser = site.signed_in("root")
    make_token(browser)
    own = ["", "/password", "/email", "/tokens", "/totp/new", "/passkeys/new"]
    panel = ["", "/users/new", "/users/2", "/groups", "/sessions"]
    routes = ["/logout", *(f"/account{one}" for one in own), *(f"/admin{one}" for one in panel)]
    pages = [browser.get(AUTH + route, status=200) for route in routes]
    browser.sign_out()
    browser.sign_in("noor")
    events = count(database_url, "events")
    for page in pages:
        posts = [one for one in page.forms.values() if one.method == "post"]
        assert posts
        for one in posts:
            url = one.action or page.request.path
            browser.post(url, one.submit_fields(), SAME_ORIGIN, status=403).mustcontain(
                "opened for a different account"
            )
    assert (browser.who(), count(database_url, "events")) == ("noor", events)


def test_an_application_s_sign_out_button_does_not_act_on_the_next_user(site):
    site.users.add("noor", PASSWORD)
    browser = site.signed_in()
    fields = {"csrf_token": browser.seen()["csrf_token"]}
    browser.sign_in("noor")
    page = browser.post(f"{AUTH}/logout", fields, SAME_ORIGIN, status=403)
    page.mustcontain("signed in as noor")
    page.form.submit(status=303)
    assert browser.who() is None


def test_no_form_acts_on_a_next_user_who_has_only_a_remember_me_token(site, clock):
    site.users.add("noor", PASSWORD)
    browser = site.signed_in()
    fields = browser.get(f"{AUTH}/logout").form.submit_fields()
    browser.sign_in("noor", remember=True)
    clock.advance(days=2)
    browser.post(f"{AUTH}/logout", fields, SAME_ORIGIN, status=403).mustcontain("as noor")
    assert browser.who() == "noor"


def test_a_second_step_s_forms_do_not_act_on_the_next_user_s_sign_in(site, clock):
    site.users.add("noor", PASSWORD)
    set_up_app(site.signed_in(), clock)
    app = set_up_app(site.signed_in("noor"), clock)
    browser = site.signed_in()
    stale = browser.get(f"{AUTH}/mfa")
    current = browser.sign_in("noor").follow()
    for one in stale.forms.values():
        one.submit(status=403).mustcontain("opened for a different account")
    submit(current, code=app.code())
    assert browser.who() == "noor"


def test_a_form_still_works_once_its_own_user_has_signed_in_again(site):
    browser = site.signed_in()
    page = browser.get(f"{AUTH}/account/email")
    browser.sign_in()
    fields = dict(page.form.submit_fields()) | {"email": "new@example.test"}
    browser.post(page.form.action, fields, SAME_ORIGIN, status=303)


@pytest.mark.parametrize(
    ("route", "action", "label"),
    [
        ("/account", "end_others", "Sign out all other devices"),
        ("/account", "end_device", "Sign out that device"),
        ("/account/tokens", "revoke_token", "Revoke the token"),
    ],
)
def test_an_action_that_needed_the_password_comes_back_once(site, clock, route, action, label):
    other, browser = site.signed_in(), site.signed_in()
    token = make_token(browser)
    target = other if route == "/account" else site.browser()
    headers = {} if route == "/account" else bearer(token)

    def is_alive():
        return target.get("/wiki/private", headers=headers, status="*").status_int == 200

    page = browser.get(AUTH + route)
    clock.advance(minutes=16)
    question = give_password(press(page, action, 302))
    question.mustcontain("has not been done yet")
    assert question.html.find("button").text == label
    assert is_alive()
    assert notice_on(question.form.submit(status=303).follow())
    assert not is_alive()
    browser.get(AUTH + route).mustcontain(no="has not been done yet")


def test_a_typed_form_comes_back_filled_in_but_for_its_passwords(site, clock):
    browser = site.signed_in()
    address = browser.get(f"{AUTH}/account/email")
    clock.advance(minutes=16)
    page = give_password(submit(address, 302, email="new@example.test"))
    assert "nothing has been changed yet" in error(page)
    assert page.form["email"].value == "new@example.test"

    password = browser.get(f"{AUTH}/account/password")
    clock.advance(minutes=16)
    new = {"new_password": NEW_PASSWORD, "repeat_password": NEW_PASSWORD}
    redirect = submit(password, 302, old_password=PASSWORD, **new)
    token = browser.cookie("unsent").partition("=")[2].rpartition(".")[0]
    kept = (
        fernet_for("carried-secret", site.auth._services.encryptor.site_secrets)
        .decrypt(token)
        .decode()
    )
    assert ("mira" in kept, PASSWORD in kept, NEW_PASSWORD in kept) == (True, False, False)
    assert "nothing has been changed yet" in error(give_password(redirect))


def test_each_tab_s_form_comes_back(site, clock):
    browser = site.signed_in()
    tokens, address = (browser.get(f"{AUTH}/account/{page}") for page in ("tokens", "email"))
    clock.advance(minutes=16)
    prompts = submit(tokens, 302, days="1", name="backup"), submit(address, 302, email="n@x.test")
    give_password(prompts[0]).mustcontain("has not been done yet", "backup")
    assert give_password(prompts[1]).form["email"].value == "n@x.test"
    assert browser.cookie("unsent") is None


def test_different_actions_on_one_page_all_come_back(site, clock):
    browser = site.signed_in()
    make_token(browser, "backup"), make_token(browser, "deploy")
    tabs = [browser.get(f"{AUTH}/account/tokens") for _ in range(3)]
    clock.advance(minutes=16)
    for tab, name in zip(tabs, ("backup", "deploy", "deploy"), strict=True):
        [revoke] = people.forms(tab, "revoke_token", about=name)
        prompt = revoke.submit(status=302)
    page = give_password(prompt)
    for name in ("deploy", "backup"):
        assert page.html.select_one("main .account").text == name
        page = page.form.submit(status=303).follow()
    page.mustcontain(no=["done yet", "backup", "deploy"])


def test_an_action_that_has_been_done_since_is_not_asked_about(site, clock):
    browser = site.signed_in()
    make_token(browser)
    page = browser.get(f"{AUTH}/account/tokens")
    clock.advance(minutes=16)
    press(page, "revoke_token", 302)
    clock.advance(hours=2)
    page = give_password(press(page, "revoke_token", 302))
    assert "revoked" in notice_on(press(page, "revoke_token").follow())


def test_waiting_forms_do_not_pile_up(site, clock):
    browser = site.signed_in()
    pages = [browser.get(f"{AUTH}/account/{page}") for page in ("tokens", "email", "passkeys/new")]
    clock.advance(minutes=16)
    for page, field in zip(pages, ("name", "email", "name"), strict=True):
        prompt = submit(page, 302, **{field: "x" * 1300})
        assert len(browser.cookie("unsent")) < 2500
    assert "x" * 1300 in give_password(prompt)


def test_the_question_names_what_is_to_be_revoked(site, clock):
    page = submit(site.signed_in().get(f"{AUTH}/account/tokens"), 200, days="1", name="<b>ci")
    clock.advance(minutes=16)
    question = give_password(press(page, "revoke_token", 302))
    assert question.html.select_one("main .account").text == "<b>ci"


def test_the_password_prompt_can_be_cancelled(site, clock):
    browser = site.signed_in()
    clock.advance(minutes=16)
    prompt = browser.get(f"{AUTH}/account/tokens", status=302).follow()
    assert prompt.click("Cancel", href="^/wiki/$").json["user"]


def test_a_reset_at_the_prompt_is_not_followed_by_a_message_that_nothing_changed(site, clock):
    browser = site.signed_in()
    page = browser.get(f"{AUTH}/account/password")
    clock.advance(minutes=16)
    prompt = submit(page, 302, old_password="forgotten").follow()
    submit(prompt.click("Forgot your password"), email="mira@example.test")
    after = choose(browser.get(site.inbox.link())).follow()
    assert after.request.path == f"{AUTH}/account/password"
    after.mustcontain(no="nothing has been changed")


def test_the_set_up_page_says_that_totp_is_on_already(site, clock):
    browser = site.signed_in()
    browser.get(NEW_APP).mustcontain(no="already set up")
    set_up_app(browser, clock)
    browser.get(NEW_APP).mustcontain("already set up")


def test_a_form_too_large_for_a_cookie_is_still_reported_as_not_applied(site, clock):
    page = site.signed_in().get(f"{AUTH}/account/email")
    clock.advance(minutes=16)
    redirect = submit(page, 302, email="ж" * 3000)
    assert max(map(len, redirect.headers.getall("Set-Cookie"))) < 4096
    assert "nothing has been changed yet" in error(give_password(redirect))


def test_an_interrupted_action_is_not_offered_to_another_user(site, clock):
    site.users.add("noor", PASSWORD)
    site.signed_in()
    page = site.signed_in().get(f"{AUTH}/account")
    clock.advance(minutes=16)
    give_password(press(page, "end_others", 302), "noor").mustcontain("noor", no="done yet")


def test_a_form_whose_session_has_ended_is_reported_as_not_applied(site):
    site.users.add("root", PASSWORD, admin=True)
    browser = site.signed_in("root")
    page = browser.get(f"{AUTH}/admin/users/new")
    site.users.end_sessions("root")
    page = give_password(submit(page, 302, username="noor"), "root")
    assert "nothing has been changed yet" in error(page)


def test_a_pending_totp_secret_outlasts_a_reload_and_a_password_prompt(site, clock):
    browser = site.signed_in()
    page = browser.get(NEW_APP)
    app = App(clock, page)
    assert totp_secret_on(browser.get(NEW_APP)) == totp_secret_on(page)
    clock.advance(minutes=16)
    after_reload = give_password(browser.get(NEW_APP, status=302))
    clock.advance(minutes=50)
    after_code = give_password(submit(after_reload, 302, code=app.code()))
    assert totp_secret_on(after_reload) == totp_secret_on(after_code) == totp_secret_on(page)
    assert len(recovery_codes(submit(after_code, 200, code=app.code()))) == 10
    assert totp_secret_on(browser.get(NEW_APP)) != totp_secret_on(page)


def test_a_pending_totp_secret_outlasts_an_expired_second_step(make_site, clock):
    site = make_site(require_mfa="*")
    site.users.add("mira", PASSWORD)
    browser = site.signed_in()
    page = browser.get(f"{AUTH}/mfa/totp/new")
    clock.advance(minutes=20)
    submit(page, 401, code=App(clock, page).code())
    browser.sign_in()
    assert totp_secret_on(browser.get(f"{AUTH}/mfa/totp/new")) == totp_secret_on(page)


def test_a_pending_totp_secret_is_for_one_user_in_one_browser_until_they_sign_out(site):
    site.users.add("noor", PASSWORD)
    browser = site.signed_in()
    keys = [totp_secret_on(browser.get(NEW_APP)), totp_secret_on(site.signed_in().get(NEW_APP))]
    browser.sign_out()
    for name in ("mira", "noor"):
        browser.sign_in(name)
        keys.append(totp_secret_on(browser.get(NEW_APP)))
    assert len(set(keys)) == 4


def test_an_expired_totp_set_up_is_reported(site, clock):
    page = site.signed_in().get(NEW_APP)
    clock.advance(hours=2)
    later = give_password(submit(page, 302, code=App(clock, page).code()))
    assert totp_secret_on(later) != totp_secret_on(page)
    assert "set-up has expired" in error(later)


def test_a_flash_message_is_shown_once_and_only_to_the_user_who_acted(site):
    site.users.add("noor", PASSWORD)
    site.signed_in()
    browser = site.signed_in()
    url = press(browser.get(f"{AUTH}/account"), "end_others").location
    assert notice_on(site.signed_in().get(url)) is None
    assert notice_on(browser.get(f"{AUTH}/account?done=PASSWORD_CHANGED")) is None
    assert "signed out" in notice_on(browser.get(url))
    assert notice_on(browser.get(url)) is None

    url = press(browser.get(f"{AUTH}/account"), "end_others").location
    browser.sign_in("noor")
    assert notice_on(browser.get(url)) is None
    assert form(site.browser().get(f"{AUTH}/reset?done=RESET_ASKED"), "email")
