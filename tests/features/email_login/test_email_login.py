import logging
from functools import partial

import pytest

from authmw import ConfigError
from authmw.store import schema
from tests.support.actions import AUTH, ORIGIN, enter_code, error, set_up_app, submit
from tests.support.fakes import Directory, count, sql, together
from tests.support.mail import ask, command_line, is_expired, on_every_database, reset_link, sent
from tests.support.redirect_plugin import Tickets
from tests.support.sign_in_links import MIRA, ROUTE, by_link, sign_in_link, use
from tests.support.site import PASSWORD, SAME_ORIGIN


def test_the_sign_in_page_leads_to_a_link_that_leads_to_the_page_asked_for(site):
    browser = site.browser()
    page = browser.get("/wiki/private?a=1").follow().click("Get a sign-in link")
    assert "a link is on its way" in submit(page, email="Mira@Example.test").follow()
    [message] = site.inbox.take()
    assert (message["To"], message["Subject"]) == (MIRA, "Sign in to localhost")
    [link] = (line for line in message.get_content().splitlines() if "token=" in line)
    assert link.startswith(f"{ORIGIN}{AUTH}/login/email?token=")
    assert "private" not in link
    page = browser.get(link)
    assert "mira" in page.html.main.text
    assert len(page.html.find_all("button")) == 1
    assert page.form.submit(status=303).location == "/wiki/private?a=1"
    assert (browser.who(), browser.cookie("remember")) == ("mira", None)


def test_the_destination_outlives_an_expired_link(site, clock):
    ask(browser := site.browser(), f"{ROUTE}?next=/wiki/private", MIRA)
    link = site.inbox.link()
    clock.advance(minutes=15)
    submit(browser.get(link, status=400), email=MIRA)
    assert use(browser, site.inbox.link()).location == "/wiki/private"


def test_a_link_survives_a_scanner_and_works_once_in_any_browser(site, clock):
    link, scanner = sign_in_link(site), site.browser()
    scanner.head(link, status=200)
    page = scanner.get(link, status=200)
    assert page.html.find("meta", {"name": "referrer"})["content"] == "strict-origin"
    scanner.post(link, headers={"Sec-Fetch-Site": "cross-site"}, status=403)
    scanner.post(link, status=403)
    assert scanner.who() is None
    clock.advance(15 * 60 - 1)
    use(browser := site.browser(), link)
    assert browser.who() == "mira"
    assert "has been used" in error(page.form.submit(status=400))
    assert scanner.who() is None


def test_a_link_expires(site, clock):
    page = site.browser().get(sign_in_link(site))
    clock.advance(minutes=15)
    assert "has expired" in error(page.form.submit(status=400))


def test_using_a_link_cancels_only_that_accounts_other_sign_in_links(site):
    site.users.add("noor", None, "noor@example.test")
    first, second = sign_in_link(site), sign_in_link(site)
    others = [sign_in_link(site, "noor@example.test"), reset_link(site)]
    use(site.browser(), first)
    assert [is_expired(site.browser(), one) for one in (second, *others)] == [True, False, False]


@on_every_database
def test_parallel_uses_open_one_session(site, database_url):
    pages = [site.browser().get(link) for link in [sign_in_link(site), sign_in_link(site)] * 2]
    answers = together([partial(page.form.submit, status="*") for page in pages])
    assert sorted(answer.status_int for answer in answers) == [303, 400, 400, 400]
    assert count(database_url, "sessions") == 1


def test_a_double_click_loses_nothing(site, database_url):
    page = (browser := site.browser()).get(sign_in_link(site))
    page.form.submit(status=303)
    browser.forget()  # the browser discards the first reply
    page.form.submit(status=303)
    assert (browser.who(), count(database_url, "sessions")) == ("mira", 1)


def test_no_token_is_logged_or_stored(site, database_url, caplog):
    caplog.set_level(logging.DEBUG, "authmw")
    used = sign_in_link(site)
    use(site.browser(), used)
    site.browser().get(unused := sign_in_link(site))
    site.auth._services.audit.flush()
    rows = [sql(database_url, f"SELECT * FROM {table}") for table in schema.metadata.tables]
    for link in (used, unused):
        assert link.partition("=")[2] not in f"{rows}{caplog.text}"


def test_the_answer_is_the_same_for_any_address_and_precedes_the_lookup(site, clock, monkeypatch):
    def answer(email):
        clock.slept.clear()
        reply = ask(site.browser(), ROUTE, email)
        return reply.location, reply.follow().text, [*clock.slept]

    monkeypatch.setattr(site.auth._services.mail._task, "wake", lambda: None)
    monkeypatch.setattr("authmw.store.accounts.users.by_email", None)
    assert answer(MIRA) == answer("nobody@example.test")
    monkeypatch.undo()


@pytest.mark.parametrize("email", [MIRA, "nobody@example.test"])
def test_requests_are_limited_by_recipient_and_by_network(site, email):
    for number in range(5):
        ask(site.browser(f"192.0.2.{number}"), ROUTE, email)
    refusal = ask(site.browser("198.51.100.1"), ROUTE, email.upper(), 429)
    assert ("Too many messages" in refusal, "Retry-After" in refusal.headers) == (True, True)
    for number in range(10):
        ask(site.browser("203.0.113.1"), "/reset", f"{number}@example.test")
    ask(site.browser("203.0.113.1"), ROUTE, "noor@example.test", 429)


def test_what_is_no_address_is_explained_and_kept(site):
    page = ask(site.browser(), ROUTE, "mira", 400)
    assert ("is not an e-mail address" in error(page), page.form["email"].value) == (True, "mira")


# All but the last are made in SQL, which leaves the links that were sent.
UNFIT = {
    "outside": "method = 'foo'",
    "deactivated": "active = false",
    "unapproved": "active = false, awaits_approval = true",
    "readdressed": "user_email = 'new@example.test', email_key = 'new@example.test'",
    "shared": None,
}


@pytest.mark.parametrize("state", UNFIT)
def test_an_unfit_account_gets_no_link_and_cannot_use_an_earlier_one(site, database_url, state):
    page = (browser := site.browser()).get(sign_in_link(site))
    if UNFIT[state]:
        sql(database_url, f"UPDATE authmw_users SET {UNFIT[state]}")
    else:
        site.users.deactivate(site.users.add("noor", None, MIRA.upper()))
    ask(site.browser(), ROUTE, MIRA)
    assert sent(site) == []
    assert is_expired(browser, page.request.path_qs)
    page.form.submit(status=400)
    assert count(database_url, "sessions") == 0


def test_without_db_there_are_no_links(site, make_site):
    link, browser = sign_in_link(site), make_site(method=[Directory()]).browser()
    browser.get(f"{AUTH}/login").mustcontain(no=ROUTE)
    for path in (link, AUTH + ROUTE):
        browser.get(path, status=404)
        browser.post(path, {"email": MIRA}, headers=SAME_ORIGIN, status=404)


@pytest.mark.parametrize(
    "change",
    [
        lambda users: users.set_password("mira", "another password entirely"),
        lambda users: users.end_sessions("mira"),
        lambda users: (users.deactivate("mira"), users.activate("mira")),
        lambda users: (users.link("mira", "foo"), users.link("mira", "db")),
        lambda users: [users.edit("mira", email=one) for one in ("new@example.test", MIRA)],
    ],
)
def test_a_link_does_not_outlive_a_change(site, change):
    link = sign_in_link(site)
    change(site.users)
    assert is_expired(site.browser(), link)


def test_a_password_change_just_after_the_link_is_used_still_stops_it(site, monkeypatch):
    completion = site.auth._services.completion
    complete, link = completion.complete, sign_in_link(site)

    def late(attempt, proof):
        site.users.set_password("mira", "another password entirely")
        return complete(attempt, proof)

    monkeypatch.setattr(completion, "complete", late)
    assert "password" not in use(browser := site.browser(), link, 403).html.main.text
    assert browser.who() is None


def test_links_are_useless_at_each_others_routes(site):
    for link in (
        sign_in_link(site).replace(ROUTE, "/reset"),
        reset_link(site).replace("/reset", ROUTE),
    ):
        assert is_expired(site.browser(), link)
        site.browser().post(link, headers=SAME_ORIGIN, status=400)


def test_the_second_factor_follows_and_the_device_is_then_remembered(site, clock):
    app, browser = set_up_app(site.signed_in(), clock), site.browser()
    site.inbox.take()
    assert submit(browser.get(sign_in_link(site)), remember=True).location.startswith(f"{AUTH}/mfa")
    assert browser.who() is None
    enter_code(browser, app.code())
    browser.forget()
    assert browser.who() == "mira"
    assert browser.get(sign_in_link(site)).form["remember"].checked


def test_remember_me_is_not_offered_where_it_is_off(make_site):
    site = make_site(remember_for=0)
    site.users.add("mira", None, MIRA)
    assert "remember" not in site.browser().get(sign_in_link(site)).form.fields


def test_the_audit_log_shows_the_link(site, clock):
    site.users.promote("mira")
    app = set_up_app(by_link(site), clock)
    site.inbox.take()
    enter_code(browser := by_link(site), app.code())
    text = browser.get(f"{AUTH}/admin/audit?kind=signed_in").html.main.text
    assert text.count("With an e-mailed link") == 3  # setting up the app renews the session
    assert "With an e-mailed link. Second factor" in text


def test_the_refusal_of_before_login_is_shown(make_site):
    site = make_site(before_login=lambda user, request: "Not now.")
    site.users.add("mira", None, MIRA)
    assert "Not now." in use(site.browser(), sign_in_link(site), 403)


@pytest.mark.parametrize(
    ("language", "subject"),
    [("de", "Bei localhost anmelden"), ("fr", "Connexion à"), ("es", "Inicie sesión en")],
)
def test_the_mail_is_in_the_language_of_the_page(site, language, subject):
    ask(site.browser(HTTP_ACCEPT_LANGUAGE=language), ROUTE, MIRA)
    assert sent(site)[0][1].startswith(subject)


@pytest.mark.parametrize(("missing", "key"), [("base_url", "base_url"), ("mailer", "smtp.host")])
def test_it_needs_base_url_and_mail(make_site, missing, key):
    with pytest.raises(ConfigError, match=f"{key}: required by email_login"):
        make_site({"features": "email_login", missing: None})


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("email", "features: email_login: the method email has the route /login/email"),
        ("email_login", "method: authmw uses the name email_login"),
    ],
)
def test_a_method_keeps_its_name_until_the_feature_is_switched_on(make_site, name, problem):
    provider = type("Provider", (Tickets,), {"name": name})()
    settings = {"method": ["db", provider], f"{name}.label": "Ours"}
    browser = make_site(settings, features="reset").browser()
    browser.get(provider.approve(browser.get(f"{AUTH}/login").click("Ours").location))
    assert browser.who() == "mira"
    with pytest.raises(ConfigError, match=problem):
        make_site(settings, features="email_login")


def test_a_password_method_named_email_is_no_clash(make_site):
    site = make_site(method=["db", type("Imap", (Directory,), {"name": "email"})()])
    site.users.add("mira", PASSWORD, MIRA)
    assert by_link(site).who() == "mira"


def test_check_finds_a_provider_named_email(site, tmp_path, database_url):
    settings = {"method": "db email", "email.plugin": "tests.support.redirect_plugin:Tickets"}
    run = command_line(tmp_path, database_url, features="email_login", **settings)
    assert "the method email has the route" in run("check", status=1)
