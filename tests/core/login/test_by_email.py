"""Signing in with an e-mail address in place of the username."""

import pytest

from authmw import LoginResult
from tests.core.throttling.test_plain_name import WithDomains
from tests.support.actions import AUTH, enter_code, set_up_app
from tests.support.fakes import Directory, attempt, sql
from tests.support.mail import ask, choose
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

EMAIL = "mira@example.test"
OTHER_PASSWORD = "quartz meadow lantern fig"


def label(site, query=""):
    return site.browser().get(f"{AUTH}/login{query}").html.find("label").text


@pytest.mark.parametrize(
    ("stored", "typed"),
    [
        ("Noor@Example.test", " NOOR@example.TEST "),
        ("noor@bücher.test", "noor@xn--bcher-kva.test"),
        ("noor@straße.test", "Noor@Straße.test"),
        ("noor@example.test", "noor＠example.test"),
    ],
)
def test_any_spelling_of_the_email_address_signs_in(site, stored, typed):
    site.users.add("noor", PASSWORD, stored)
    assert site.signed_in(typed).who() == "noor"


def test_the_label_says_so_only_where_it_is_true(make_site):
    assert label(make_site()) == "Username or e-mail address"
    assert label(make_site(login_by_email="false")) == "Username"
    assert label(make_site(method=Directory())) == "Username"


def test_the_setting_switches_it_off(site, make_site):
    assert attempt(make_site(login_by_email=False), EMAIL, PASSWORD) == 401


def test_a_username_wins(site):
    site.users.add(EMAIL, OTHER_PASSWORD)
    assert attempt(site, EMAIL, PASSWORD) == 401
    assert site.signed_in(EMAIL, OTHER_PASSWORD).who() == EMAIL


def test_nobody_signs_up_with_another_email_address_as_their_username(site):
    ask(site.browser(), "/register", "noor@example.test")
    page = site.browser().get(site.inbox.link())
    for name in (EMAIL, "MIRA＠example．test", "nobody@example.test"):
        assert "but no other" in choose(page, 400, username=name)
    choose(page, username="Noor@example.test")


@pytest.mark.parametrize("change", ["none", "deactivate", "link"])
def test_a_shared_email_address_names_nobody(site, change):
    noor = site.users.add("noor", OTHER_PASSWORD, EMAIL.upper())
    if change != "none":
        getattr(site.users, change)(noor, *["ldap"] * (change == "link"))
    assert [attempt(site, EMAIL, one) for one in (PASSWORD, OTHER_PASSWORD)] == [401, 401]
    site.users.delete(noor)
    assert attempt(site, EMAIL, PASSWORD) == 200


def test_it_names_no_account_of_another_method(site, make_site):
    site.users.link("mira", "foo")
    foo = Directory()
    assert attempt(make_site(method=["db", foo]), EMAIL, PASSWORD) == 401
    assert foo.called("login") == [(EMAIL, PASSWORD)]


def test_the_former_email_address_and_the_display_name_name_nobody(site, database_url):
    site.users.edit("mira", email="holm@example.test", display_name="m@example.test")
    assert [attempt(site, one, PASSWORD) for one in (EMAIL, "m@example.test")] == [401, 401]
    sql(database_url, "UPDATE authmw_users SET user_email = 'new@example.test'")
    assert attempt(site, "holm@example.test", PASSWORD) == 401


def test_the_second_factor_is_still_due(site, clock):
    app, browser = set_up_app(site.signed_in(), clock), site.browser()
    browser.sign_in(EMAIL)
    assert browser.who() is None
    enter_code(browser, app.code())
    assert browser.who() == "mira"


def test_known_unknown_and_shared_email_addresses_get_one_answer(site, make_site, clock):
    for name in ("noor", "olek"):
        site.users.add(name, PASSWORD, "both@example.test")
    browser, answers = make_site(features="").browser(), set()
    for typed in (EMAIL, "nobody@example.test", "both@example.test"):
        page = browser.sign_in(typed, "wrong", status=401)
        answers.add((page.text.replace(typed, ""), clock.slept[-1]))
    assert len(answers) == 1


@pytest.mark.parametrize("more", [[], [Directory(people=())]], ids=["db", "with a directory"])
@pytest.mark.parametrize("unlocked_by", ["mira", EMAIL])
def test_both_spellings_share_one_limit_and_one_unlock(site, make_site, more, unlocked_by):
    site = make_site(method=["db", *more])
    for guessed in (["mira", EMAIL] * 5, [EMAIL] * 10):
        assert [attempt(site, typed) for typed in guessed] == [401] * 10
        assert [attempt(site, typed, PASSWORD) for typed in ("mira", EMAIL)] == [429, 429]
        site.users.unlock(unlocked_by)
        assert [attempt(site, typed, PASSWORD) for typed in (EMAIL, "mira")] == [200, 200]


@pytest.mark.parametrize("more", [[], [Directory(people=())]], ids=["db", "with a directory"])
@pytest.mark.parametrize("has_account", [True, False])
@pytest.mark.parametrize("variant", ["ſam@bücher.test", "sam@xn--bcher-kva.test"])
def test_the_limit_on_two_spellings_does_not_reveal_an_account(
    make_site, more, has_account, variant
):
    site = make_site(method=["db", *more])
    if has_account:
        site.users.add("sam", PASSWORD, "sam@bücher.test")
    assert [attempt(site, "sam@bücher.test") for _ in range(10)] == [401] * 10
    assert attempt(site, variant) == 429


def test_a_known_browser_is_known_by_the_email_address_too(site):
    own = site.signed_in(EMAIL)
    assert [attempt(site) for _ in range(11)][-1] == 429
    own.sign_in_json(EMAIL)
    own.sign_in_json("mira")


def test_a_directory_s_limit_on_the_email_address_keeps_no_local_user_out(site, make_site):
    foo = Directory(people=(), login=LoginResult.wrong_password())
    site = make_site(method=[foo, "db"])
    own = site.signed_in(EMAIL)
    assert {attempt(site, EMAIL, PASSWORD) for _ in range(12)} == {200}
    assert len(foo.called("login")) == 10
    assert [attempt(site, EMAIL) for _ in range(10)] + [attempt(site, EMAIL, PASSWORD)] == [
        429
    ] * 11
    own.sign_in_json(EMAIL)
    site.users.set_password("mira", OTHER_PASSWORD)
    assert attempt(site, EMAIL, OTHER_PASSWORD) == 200


def test_http_basic_takes_the_email_address_until_it_changes(site, make_site):
    script = make_site(features="basic").browser()
    script.authorization = ("Basic", (EMAIL, PASSWORD))
    assert script.who() == "mira"
    site.users.edit("mira", email="holm@example.test")
    script.get("/wiki/about", status=401)


def test_an_email_address_gives_no_more_attempts_at_a_directory_s_user(make_site):
    site = make_site(method=[WithDomains(), "db"])
    site.users.add("intruder", OTHER_PASSWORD, "mira@corp.test")
    statuses = [attempt(site, "mira@corp.test") for _ in range(9)]
    statuses += [attempt(site, "mira@corp.test", OTHER_PASSWORD), attempt(site, "mira")]
    assert statuses == [401] * 9 + [200, 429]


def test_an_attempt_counts_once_against_its_ip_address(site, make_site):
    site = make_site(method=["db", Directory(people=())])
    attempt(site, EMAIL)
    assert site.auth._services.throttle.failures_from("192.0.2.1") == 1


def test_a_failure_is_logged_for_the_account(site):
    events = []
    site.auth.add_listener(events.append)
    for typed in (EMAIL, "nobody@example.test"):
        attempt(site, typed)
    assert [event.username for event in events] == ["mira", ""]
