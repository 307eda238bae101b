"""`/login`, as a form and as JSON."""

import pytest

from authmw import ANONYMOUS, LoginResult
from tests.support.site import PASSWORD, SAME_ORIGIN

pytestmark = pytest.mark.every_database

LOGIN = "/wiki/auth/login"


def alert(page):
    return page.html.find(role="alert").text


def test_a_guest_is_sent_to_the_form_and_back_and_signs_out(site):
    browser = site.browser()
    page = browser.get("/wiki/private/notes", status=302).follow()
    page.form["username"], page.form["password"] = "mira", PASSWORD
    answer = page.form.submit(status=303)
    assert answer.headers["Location"] == "/wiki/private/notes"
    assert answer.follow().json["user"]["username"] == "mira"
    assert "signed out" in browser.sign_out().follow()
    assert browser.who() is None


def test_the_form_has_the_stated_fields_and_loads_no_script(wiki):
    page = wiki.browser().get(LOGIN, status=200)
    names = set(filter(None, page.form.fields))
    assert names == {"username", "password", "remember", "next", "csrf_token"}
    assert (page.form.method, page.form.action) == ("post", LOGIN)
    assert page.html.find(id="username")["autocomplete"] == "username"
    assert page.html.find(id="password")["autocomplete"] == "current-password"
    assert [script.attrs for script in page.html.find_all("script")] == [{}]


def test_remember_me_outlasts_the_browser_and_is_offered_only_where_it_works(wiki, make_wiki):
    browser = wiki.signed_in(remember=True)
    browser.forget()
    assert browser.who() == "mira"
    assert "remember" not in make_wiki(remember_for=0).browser().get(LOGIN).form.fields


def test_remember_takes_the_usual_spellings_of_yes_and_no(wiki):
    yes, no = [True, 1, "on", "true"], [False, 0, None, "", "0", "False", "no", "off"]
    for value in yes + no:
        browser = wiki.browser()
        browser.sign_in_json(remember=value)
        assert bool(browser.cookie("remember")) == (value in yes), value


def test_json_gets_the_status_and_the_user(site):
    browser = site.browser()
    answer = browser.sign_in_json().json
    assert (answer["status"], answer["error_msg"]) == ("LOGIN_SUCCESS", "")
    assert answer["user"]["user_email"] == "mira@example.test"
    assert answer["user"] == browser.get("/wiki/auth/me").json == browser.seen()["user"]


@pytest.mark.parametrize(
    ("username", "password", "status", "error_msg"),
    [
        ("mira", "wrong", "LOGIN_ERROR_PASSWORD", "WRONG_CREDENTIALS"),
        ("nobody", PASSWORD, "LOGIN_ERROR_PASSWORD", "WRONG_CREDENTIALS"),
        ("mira", "", "LOGIN_ERROR_PASSWORD", "NO_PASSWORD_SUPPLIED"),
        ("", PASSWORD, "LOGIN_ERROR_USERNAME", "NO_USERNAME_SUPPLIED"),
    ],
)
def test_wrong_or_empty_credentials_are_401(wiki, username, password, status, error_msg):
    browser = wiki.browser()
    answer = browser.sign_in_json(username, password, status=401)
    assert (answer.json["status"], answer.json["error_msg"]) == (status, error_msg)
    assert answer.json["user"]["user_id"] == ANONYMOUS
    assert answer.headers["WWW-Authenticate"] == 'Cookie realm="authmw"'
    assert alert(browser.fill_in_sign_in(username, password, status=401)) == answer.json["message"]
    assert browser.cookie() is None


def test_an_unknown_name_and_a_wrong_password_get_the_same_page(site):
    browser = site.browser()
    known, unknown = (
        browser.fill_in_sign_in(name, "wrong", status=401) for name in ("mira", "nemo")
    )
    assert known.text.replace("mira", "nemo") == unknown.text
    assert known.headerlist == unknown.headerlist


def test_reveal_login_errors_tells_them_apart(make_wiki):
    browser = make_wiki(reveal_login_errors=True).browser()
    assert browser.sign_in_json("nemo", status=401).json["status"] == "LOGIN_ERROR_USERNAME"
    assert "no account" in alert(browser.fill_in_sign_in("nemo", status=401))
    assert "password" in alert(browser.fill_in_sign_in("mira", "wrong", status=401))


def test_an_inactive_account_is_told_so_only_after_the_right_password(site):
    site.users.deactivate("mira")
    browser = site.browser()
    assert "not active" not in browser.fill_in_sign_in(password="wrong", status=401)
    assert "not active" in alert(browser.fill_in_sign_in(status=403))
    assert browser.sign_in_json(status=403).json["status"] == "LOGIN_ERROR_ACTIVE"


def test_a_throttled_visitor_is_told_how_long_to_wait(wiki, clock):
    browser = wiki.browser()
    for _ in range(10):
        browser.sign_in_json(password="wrong", status=401)
    answer = browser.sign_in_json(status=429)
    assert answer.json["status"] == "LOGIN_ERROR_ATTEMPTS"
    assert answer.headers["Retry-After"] == "900"
    assert "in 15 minutes" in alert(browser.fill_in_sign_in(status=429))
    clock.advance(minutes=14)
    assert "in a minute" in alert(browser.fill_in_sign_in(status=429))


def test_an_unreachable_source_is_503(wiki, directory):
    directory.answers["login"] = LoginResult.unavailable()
    page, answer = (
        wiki.browser().fill_in_sign_in(status=503),
        wiki.browser().sign_in_json(status=503),
    )
    assert answer.json["status"] == "LOGIN_ERROR_EXTERNAL_AUTH"
    assert page.headers["Retry-After"] == answer.headers["Retry-After"] == "5"


def test_a_failed_form_keeps_all_but_the_password_and_keeps_it_as_text(wiki):
    name, target = '"><script>{{ 7 * 7 }}', "/wiki/a?b='&c=d"
    page = wiki.browser().fill_in_sign_in(name, remember=True, next=target, status=401)
    assert (page.form["username"].value, page.form["next"].value) == (name, target)
    assert page.form["remember"].checked
    assert PASSWORD not in page.text
    assert page.html.find_all("script") == wiki.browser().get(LOGIN).html.find_all("script")
    page.form["username"], page.form["password"] = "mira", PASSWORD
    assert page.form.submit(status=303).headers["Location"] == target


def test_credentials_in_the_query_sign_nobody_in(wiki):
    browser, url = wiki.browser(), f"{LOGIN}?username=mira&password={PASSWORD.replace(' ', '+')}"
    browser.get(url, status=200)
    browser.post(url, headers=SAME_ORIGIN, status=401)
    assert browser.who() is None


def test_someone_signed_in_may_go_on_or_change_account(wiki):
    browser = wiki.signed_in()
    page = browser.get(LOGIN, {"next": "/wiki/staff"}, status=200)
    assert "signed in as mira" in page
    assert page.html.find("a", string="Continue")["href"] == "/wiki/staff"
    browser.fill_in_sign_in("sam")
    assert browser.who() == "sam"
