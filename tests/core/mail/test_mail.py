import sys
from email import message_from_bytes, policy

import pytest
from click.testing import CliRunner

from authmw.cli import main
from authmw.core.mail import limits
from tests.support.actions import AUTH, add_passkey, enter_code, make_token, press, set_up_app
from tests.support.mail import NEW_PASSWORD, ask, choose, command_line, reset_link, sent
from tests.support.servers.process import free_port
from tests.support.site import PASSWORD

MIRA = "mira@example.test"
ODD_ADDRESSES = [
    "",
    "mira",
    f"{MIRA}\r\nBcc: evil@evil.test",
    f"{MIRA}\nBcc:evil",
    f"{MIRA},evil@evil.test",
    f"evil,{MIRA}",
    f"evil;{MIRA}",
    f"group:{MIRA}",
    f"Mira <{MIRA}>",
    f"<{MIRA}>",
    f"{MIRA}(comment)",
    '"mira"@example.test',
    "=?utf-8?q?evil=40evil.test=2c?=@example.test",
    "a.=?utf-8?q?x?=@example.test",
    "evil%evil.test@example.test",
    "evil.test!evil@example.test",
    "mira@[192.0.2.1]",
    "mira@example.test.",
    "mi..ra@example.test",
    "mira\u202e@example.test",
    "mira\u2028@example.test",
    "mira\ufe0f@example.test",
    "mira＠evil.test@example.test",
    "a" * 250 + "@example.test",
]


def as_received(message):
    return message_from_bytes(message.as_bytes(), policy=policy.default)


@pytest.mark.parametrize("route", ["/reset", "/register", "/account/email"])
def test_an_email_address_that_could_reach_another_recipient_is_refused(site, route):
    browser = site.signed_in()
    for address in ODD_ADDRESSES:
        answer = browser.post_json(AUTH + route, {"email": address}, status="*")
        assert answer.status_int == 400, address
    assert sent(site) == []


def test_nothing_is_sent_to_such_an_address_on_an_account(site, caplog):
    site.users.add("noor", PASSWORD, "evil,noor@example.test")
    site.users.set_password("noor", NEW_PASSWORD)
    assert (sent(site), caplog.text) == ([], "")


def test_unusual_addresses_arrive_as_they_were_typed(site):
    for address in ("o'neil+a=b@example.test", "a" * 64 + "@" + "long-name." * 9 + "test"):
        ask(site.browser(), "/register", address)
        [message] = site.inbox.take()
        assert [one.addr_spec for one in as_received(message)["To"].addresses] == [address]


@pytest.mark.parametrize(
    ("settings", "name", "address"),
    [
        ({}, "", "no-reply@localhost"),
        ({"site_name": 'Notes, "B&W"'}, 'Notes, "B&W"', "no-reply@localhost"),
        ({"site_name": "Müller, Söhne"}, "Müller, Söhne", "no-reply@localhost"),
        ({"mail_from": "The wiki <wiki@example.test>"}, "The wiki", "wiki@example.test"),
    ],
)
def test_the_headers(make_site, settings, name, address):
    site = make_site(settings)
    ask(site.browser(), "/register", MIRA)
    [message] = map(as_received, site.inbox.take())
    [sender] = message["From"].addresses
    assert (sender.display_name, sender.addr_spec) == (name, address)
    assert message["Subject"] == f"Create your account at {settings.get('site_name', 'localhost')}"
    assert message["Date"].datetime.timestamp() == site.clock.now
    assert message["Message-ID"].endswith(f"@{address.partition('@')[2]}>")
    assert message["Auto-Submitted"] == "auto-generated"


def test_users_are_told_of_each_change(site, clock):
    def told():
        [(to, subject)] = sent(site)
        assert to == MIRA
        return subject

    browser = site.signed_in()
    choose(browser.get(f"{AUTH}/account/password"), old_password=PASSWORD)
    assert "password for localhost has been changed" in told()
    make_token(browser)
    assert "new API token" in told()
    app = set_up_app(browser, clock)
    assert "new second factor" in told()
    browser = site.signed_in(password=NEW_PASSWORD)
    enter_code(browser, app.recovery_codes[0])
    assert "recovery code has been used" in told()
    press(browser.get(f"{AUTH}/account/totp"), "new_codes", 200)
    assert "new second factor" in told()
    add_passkey(browser)
    assert "new second factor" in told()
    press(browser.get(f"{AUTH}/account/passkeys"), "remove")
    assert "A second factor has been removed" in told()
    site.users.clear_factors("mira")
    assert "Your second factors at localhost have been removed" in told()
    site.users.deactivate("mira")
    site.users.activate("mira")
    assert sent(site) == []


@pytest.fixture
def locale_dir(tmp_path):
    """Catalogues whose subjects are the name of their language."""
    for language in ("de", "fr"):
        kinds = ("RESET", "PASSWORD_CHANGED", "INVITATION")
        entries = [f'msgid "MAIL_{kind}_SUBJECT"\nmsgstr "{language}"\n' for kind in kinds]
        (tmp_path / f"{language}.po").write_text("\n".join(entries))
    return tmp_path


def test_mail_is_in_the_users_language_and_never_the_administrators(make_site, locale_dir):
    site = make_site(locale_dir=locale_dir)
    mira = site.users.add("mira", PASSWORD, MIRA)
    site.users.add("root", PASSWORD, admin=True)
    browser = site.signed_in(HTTP_ACCEPT_LANGUAGE="de-AT")
    ask(browser, "/reset", MIRA)
    site.inbox.flush()  # or the new password could cancel the link before it is sent
    choose(browser.get(f"{AUTH}/account/password"), old_password=PASSWORD)
    assert sent(site) == [(MIRA, "de")] * 2
    page = site.signed_in("root", HTTP_ACCEPT_LANGUAGE="fr").get(
        f"{AUTH}/admin/users/{mira.user_id}"
    )
    choose(page)
    site.inbox.flush()
    press(page, "invite")
    assert [subject.split()[0] for _, subject in sent(site)] == ["Your"] * 2


def test_the_command_line_notifies_users_too(site, database_url, locale_dir):
    run = command_line(locale_dir, database_url, language="fr", locale_dir=locale_dir)
    output = run("user", "passwd", "mira", "--password-stdin", input=NEW_PASSWORD)
    assert f"To {MIRA}: fr\n" in output
    assert NEW_PASSWORD not in output


@pytest.mark.parametrize("fault", [OSError, KeyError, SystemExit])
def test_a_mailer_that_raises_fails_no_request_and_no_later_mail(make_site, caplog, fault):
    tried = []

    def mailer(message):
        tried.append(message["To"])
        raise fault("no luck")

    site = make_site(mailer=mailer)
    site.users.add("mira", PASSWORD, MIRA)
    ask(site.browser(), "/reset", MIRA)
    site.inbox.flush()
    site.users.set_password("mira", NEW_PASSWORD)
    site.auth.close()
    assert tried == [MIRA] * 2
    assert caplog.text.count(f"An e-mail was not sent. {fault.__name__}") == 2


@pytest.mark.parametrize("site_name", ["Notes", "Müller"])
def test_a_mailers_error_cannot_log_the_link(make_site, caplog, site_name):
    quoted = []

    def mailer(message):
        quoted.extend(message.get_payload().split("token=")[-1].split())
        raise OSError(message.get_payload())

    site = make_site(mailer=mailer, site_name=site_name)
    ask(site.browser(), "/register", MIRA)
    site.inbox.flush()
    assert "***" in caplog.text
    assert not [one for one in quoted if len(one) > 20 and one in caplog.text]


def test_a_database_in_memory_is_shared_with_the_mail_thread(make_site):
    site = make_site(database_url="sqlite://", secret="a secret that is for this test alone")
    site.users.add("mira", PASSWORD, MIRA)
    choose(site.browser().get(reset_link(site)))


@pytest.mark.parametrize("route", ["/reset", "/account/email"])
def test_mail_of_one_kind_has_a_limit_for_the_whole_site(site, monkeypatch, route):
    monkeypatch.setattr(limits, "SITE_WIDE", limits.SITE_WIDE._replace(guesses=2))
    site.users.add("noor", PASSWORD, "noor@example.test")
    browser = site.signed_in()
    for _ in range(3):
        ask(browser, route, "noor@example.test")
    assert len(site.inbox.take()) == 2


def test_mail_test_with_a_mailer_or_with_none(tmp_path, database_url):
    output = command_line(tmp_path, database_url)("mail", "test", MIRA)
    assert f"To {MIRA}: Test message from localhost" in output
    assert "The site's mailer accepted it." in output
    run = command_line(tmp_path, database_url, mailer=None, features=None)
    assert "Set smtp.host" in run("mail", "test", MIRA, status=1)
    assert "not an e-mail address" in run("mail", "test", f"{MIRA},evil@evil.test", status=1)


def test_mail_test_works_while_the_database_is_down(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    settings = {"database_url": f"postgresql://site@127.0.0.1:{free_port()}/site"}
    settings |= {"secret": "a secret that is for this test alone", "mail_from": MIRA}
    settings["mailer"] = "tests.support.mail:print_mail"
    code = f"from authmw import AuthMiddleware\napp = AuthMiddleware(None, {settings!r})"
    (tmp_path / "site_without_database.py").write_text(code)
    result = CliRunner().invoke(main, ["--app", "site_without_database:app", "mail", "test", MIRA])
    assert (result.exit_code, "Test message" in result.output) == (0, True), result.output
