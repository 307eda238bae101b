"""The `remote_user` method by itself. test_remote_user_served.py has it behind real servers."""

# ruff: noqa: RUF012

import dataclasses
import re

import pytest
from click.testing import CliRunner

from authmw import ConfigError
from authmw.cli import main
from authmw.plugins.remote_user import RemoteUserPlugin
from authmw.testing import PluginConformance
from tests.core.sessions.test_statement_count import cost, statements  # noqa: F401
from tests.support.manual import text_of
from tests.support.site import PASSWORD

PROXY = "192.0.2.1"
HEADERS = {
    "header": "X-Remote-User",
    "email_header": "X-Remote-Email",
    "groups_header": "X-Remote-Groups",
}


class Conformance(PluginConformance):
    username = "mira"
    # It takes no password, does not redirect, and has no source that could have an outage.
    test_wrong_credentials_are_refused = None
    test_another_spelling_makes_no_second_account = None
    test_the_password_is_neither_logged_nor_stored = None
    test_an_answer_serves_only_the_sign_in_that_asked_for_it = None
    test_an_outage_lets_nobody_in_and_signs_nobody_out = None


class TestByVariable(Conformance):
    settings = {"method": "remote_user"}
    environ = {"REMOTE_USER": "mira"}
    bad_settings = {"remote_user.groups_header": "X-Remote-Groups"}


class TestByHeader(Conformance):
    settings = {"method": "remote_user", "trusted_proxies": PROXY, "remote_user": HEADERS}
    environ = {"REMOTE_ADDR": PROXY, "HTTP_X_REMOTE_USER": "mira"}
    bad_settings = {"trusted_proxies": ""}


@pytest.fixture
def proxied(make_site):
    def make(method="remote_user", **own):
        return make_site(method=method, trusted_proxies=PROXY, remote_user=HEADERS | own)

    return make


def wsgi(text):
    return text if isinstance(text, bytes) else text.encode()


def sent(name=None, **more):
    """Return a request's options for these X-Remote-* headers, as a server would read them."""
    given = more if name is None else {"user": name, **more}
    environ = {
        f"HTTP_X_REMOTE_{key.upper()}": wsgi(one).decode("latin-1") for key, one in given.items()
    }
    return {"extra_environ": environ}


def named(name):
    return {"extra_environ": {"REMOTE_USER": wsgi(name).decode("latin-1")}}


def has_ended(site, cookie, options):
    """Tell whether the cookie's own user, coming back with it, is given a new session."""
    answer = site.browser().get("/wiki/about", headers={"Cookie": cookie}, **options)
    return "Set-Cookie" in answer.headers


def warnings(caplog):
    return [one.getMessage() for one in caplog.records if one.levelname in ("WARNING", "ERROR")]


@pytest.mark.wsgi_only
def test_the_servers_name_opens_an_account_and_headers_count_for_nothing(make_site, caplog):
    browser = make_site(method="remote_user", trusted_proxies=PROXY).browser()
    forged = sent("admin", email="a@example.test", groups="staff")["extra_environ"]
    assert browser.who(extra_environ=forged | {"HTTP_REMOTE_USER": "admin"}) is None
    assert "set remote_user.header" in caplog.text
    seen = browser.seen(extra_environ=forged | {"REMOTE_USER": "CN=mira,O=Example"})
    assert (seen["remote_user"], seen["method"]) == ("CN=mira,O=Example", "remote_user")
    assert (seen["user"]["user_email"], seen["user"]["groups"]) == ("", [])


@pytest.mark.wsgi_only
def test_with_a_header_the_servers_variable_counts_for_nothing(proxied):
    assert proxied().browser().who(**named("mira")) is None


def test_a_session_lasts_only_while_its_header_comes(proxied):
    assert_session_follows_the_name(proxied(), sent)


@pytest.mark.wsgi_only
def test_a_session_lasts_only_while_its_variable_comes(make_site):
    assert_session_follows_the_name(make_site(method="remote_user"), named)


def assert_session_follows_the_name(site, by):
    browser, cookies = site.browser(), []
    for name in ("mira", "mira", "zoë"):
        assert browser.who(**by(name)) == name
        cookies.append(browser.cookie())
    assert cookies[0] == cookies[1] != cookies[2]
    assert browser.who() is None
    for name, cookie in (("mira", cookies[0]), ("zoë", cookies[2])):
        assert has_ended(site, cookie, by(name))


@pytest.mark.parametrize(
    "value",
    [
        *("", " ", "(null)", "admin,mira", "mira, mira", "mira,", ",mira", "mira,(null)"),
        *(b"zo\xeb", b"mira\xff", b"\xc0\xafmira", b"\xed\xa0\x80", b"mira\xa0"),
        *("mi\x00ra", "mira\n", "mi\u202era", "\ue000", "x" * 256, "Anonymous"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_bad_header_signs_nobody_in_and_ends_the_session(proxied, value):
    site = proxied()
    browser = site.browser()
    assert browser.who(**sent("mira")) == "mira"
    cookie = browser.cookie()
    assert not has_ended(site, cookie, sent("mira"))
    assert browser.who(**sent(value)) is None
    assert has_ended(site, cookie, sent("mira"))


@pytest.mark.wsgi_only
def test_a_variable_that_is_no_wsgi_string_is_nobody(make_site):
    assert make_site(method="remote_user").browser().who(extra_environ={"REMOTE_USER": "ë"}) is None


def test_an_untrusted_peer_is_nobody_even_with_a_cookie_and_is_logged_once(proxied, caplog):
    site = proxied()
    browser, stranger = site.browser(), site.browser("198.51.100.7")
    browser.who(**sent("mira"))
    headers = {"X-Forwarded-For": PROXY, "Cookie": browser.cookie()}
    caplog.clear()
    assert [stranger.who(headers=headers, **sent("mira")) for _ in range(3)] == [None] * 3
    (warning,) = warnings(caplog)
    assert "'198.51.100.7' was ignored, because that is not in trusted_proxies" in warning


def test_email_and_groups_follow_their_headers_on_the_same_request(proxied):
    site = proxied()
    browser = site.browser()

    def told(**headers):
        user = browser.seen(**sent("mira", **headers))["user"]
        return user["user_email"], user["groups"]

    assert told(email="m@a.test", groups="staff, Büro,,") == ("m@a.test", ["Büro", "staff"])
    cookie = browser.cookie()
    site.users.add_to_group("mira", "by hand")
    assert told(email="m@b.test", groups="ops") == ("m@b.test", ["by hand", "ops"])
    for lost in (
        {},
        {"email": "(null)", "groups": "(null)"},
        {"email": "x,m@a.test", "groups": b"ops,\xff"},
    ):
        told(email="m@b.test", groups="ops")
        assert told(**lost) == ("", ["by hand"])
    assert browser.cookie() == cookie


def test_headers_that_are_not_configured_are_not_read_and_their_groups_go(proxied):
    proxied().browser().who(**sent("mira", email="m@a.test", groups="staff"))
    browser = proxied(email_header="", groups_header="").browser()
    user = browser.seen(**sent("mira", email="x@b.test", groups="staff"))["user"]
    assert (user["user_email"], user["groups"]) == ("m@a.test", [])


def test_another_separator_leaves_commas_in_a_groups_name(proxied):
    seen = proxied(groups_separator="|").browser().seen(**sent("mira", groups="cn=a,o=b|ops"))
    assert seen["user"]["groups"] == ["cn=a,o=b", "ops"]


@pytest.mark.parametrize("name", ["mira@A.TEST", "Mira@a.test", "CORP\\mira", "corp\\MIRA"])
def test_a_listed_realm_is_stripped(proxied, name):
    browser = proxied(strip_realms="A.TEST CORP").browser()
    assert browser.who(**sent("mira")) == browser.who(**sent(name)) == "mira"


@pytest.mark.parametrize(
    "name",
    [
        *("mira@B.TEST", "OTHER\\mira", "mira@SUB.A.TEST", "mira@A.TEST.B", "mira@", "\\mira"),
        *("mira@B.TEST@A.TEST", "mira＠B.TEST@A.TEST", "CORP\\mira@B.TEST", "OTHER\\mira@A.TEST"),
        *("CORP\\OTHER\\mira", "mira@A.TEST@A.TEST", "@A.TEST", "CORP\\", "mira@\u212aERB"),
    ],
)
def test_any_other_name_stays_whole(proxied, name):
    seen = proxied(strip_realms="A.TEST CORP KERB").browser().who(**sent(name))
    assert seen == name.replace("\u212a", "K")  # the Kelvin sign, which lower() makes a k


def test_no_realm_is_stripped_unasked(proxied):
    browser = proxied().browser()
    assert [browser.who(**sent(name)) for name in ("mira@A", "mira@B")] == ["mira@A", "mira@B"]


@pytest.mark.parametrize("other", ["Mira", "ｍira", "mi\u200dra"])
def test_a_lookalike_is_the_same_user_unless_the_server_tells_them_apart(proxied, other):
    site = proxied(case_sensitive=True)
    browser = site.browser()
    assert [browser.who(**sent(name)) for name in ("mira", other)] == ["mira", None]
    assert proxied().browser().who(**sent(other)) == "mira"


@pytest.mark.parametrize("database_kind", ["sqlite"])
def test_a_signed_in_request_runs_one_statement(statements, proxied):  # noqa: F811
    browser = proxied(strip_realms="A").browser()
    options = sent("Zoë@A", email="z@a.test", groups="staff, ops,ops")
    costs = [cost(statements, browser, "Zoë", **options) for _ in range(4)]
    assert costs[2:] == [1, 1]


def test_verify_takes_the_name_too(proxied):
    browser = proxied().browser()
    browser.get("/wiki/auth/verify", status=401)
    assert browser.get("/wiki/auth/verify", **sent("mira")).headers["X-Remote-User"] == "mira"


def test_a_deactivated_user_is_a_guest(proxied):
    site = proxied()
    browser = site.browser()
    browser.who(**sent("mira"))
    site.users.deactivate("mira")
    assert browser.who(**sent("mira")) is None


def test_local_accounts_work_beside_it_and_no_password_opens_its_own(proxied):
    site = proxied("remote_user db")
    site.users.add("root", PASSWORD, admin=True)
    assert site.signed_in("root").who() == "root"
    assert [site.browser().who(**sent(name)) for name in ("root", "mira")] == [None, "mira"]
    site.browser().sign_in("mira", status=401)


@pytest.mark.parametrize("url", ["https://sso.example.test/out?to=%2F", "/oauth2/sign_out", ""])
def test_signing_out_leads_to_logout_url(proxied, url):
    browser = proxied(logout_url=url).browser(**sent("mira")["extra_environ"])
    assert browser.sign_out().location == (url or "/wiki/auth/logout")


def test_it_can_be_configured_twice(make_site):
    site = make_site(
        method="staff guests",
        trusted_proxies=PROXY,
        staff={"plugin": "remote_user", "header": "X-Remote-User"},
        guests={"plugin": "remote_user", "header": "X-Remote-Guest"},
    )
    browser = site.browser()
    assert browser.seen(**sent("mira"))["method"] == "staff"
    assert browser.seen(**sent(guest="zoë"))["method"] == "guests"
    assert browser.who(**sent(guest="mira")) is None


@pytest.mark.parametrize(
    ("own", "proxies", "message"),
    [
        (HEADERS, "", "trusted_proxies: required, because anyone can send sso.header"),
        (HEADERS, "0.0.0.0/0", "trusted_proxies: it covers every IP address"),
        (HEADERS, "127.0.0.1 ::/0", "trusted_proxies: it covers every IP address"),
        ({"header": "HTTP_X_REMOTE_USER"}, PROXY, "sso.header: expected a header's name"),
        ({"email_header": "X-Mail"}, PROXY, "sso.email_header: .* set sso.header too"),
        ({"groups_header": "X-Groups"}, PROXY, "sso.groups_header: .* set sso.header too"),
        ({"groups_separator": ""}, PROXY, "sso.groups_separator: expected one character"),
        ({"strip_realms": "@A.TEST"}, "", "sso.strip_realms: expected realms"),
        ({"strip_realms": "*"}, "", "sso.strip_realms: expected realms"),
        ({"logout_url": "sso.example.test/out"}, "", "sso.logout_url: expected"),
        ({"logout_url": "//sso.example.test"}, "", "sso.logout_url: expected"),
        ({"logout_url": "/signed out"}, "", "sso.logout_url: expected"),
    ],
)
def test_unsafe_settings_stop_the_start(make_site, own, proxies, message):
    with pytest.raises(ConfigError, match=message):
        make_site(method="sso", trusted_proxies=proxies, sso={"plugin": "remote_user", **own})


@pytest.mark.parametrize("method", ["apache", "remote_user"])
@pytest.mark.parametrize("family", ["apache", "remote_user"])
def test_apache_is_another_name_for_it(make_site, method, family):
    site = make_site({family: HEADERS}, method=method, trusted_proxies=PROXY)
    assert site.browser().seen(**sent("mira"))["method"] == "remote_user"


def test_both_names_together_are_refused(make_site):
    with pytest.raises(ConfigError, match="remote_user is named twice"):
        make_site(method="apache remote_user")
    with pytest.raises(ConfigError, match=r"give this or remote_user\.logout_url, not both"):
        make_site(method="apache", apache={"logout_url": "/a"}, remote_user={"logout_url": "/b"})


@pytest.mark.every_database
@pytest.mark.wsgi_only
def test_the_command_line_selects_and_links_by_either_name(make_site, database_url, clock):
    def authmw(*arguments):
        result = CliRunner().invoke(main, ["--database-url", database_url, *arguments])
        assert result.exit_code == 0, result.output

    site = make_site()
    admin = site.users.add("mira", PASSWORD, admin=True)
    authmw("method", "set", "apache", "db")
    clock.advance(2)
    assert site.browser().who(**named("mira")) is None
    authmw("user", "link", "mira", "apache")
    assert site.browser().seen(**named("mira"))["user"] == admin.as_dict()


def test_every_setting_is_documented():
    table = text_of("reference/methods/remote_user.md", "## Settings")
    declared = [field.name for field in dataclasses.fields(RemoteUserPlugin.Settings)]
    assert re.findall(r"^\| `(\w+)` \|", table, re.M) == declared
