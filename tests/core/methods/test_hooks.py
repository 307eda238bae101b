"""When each of the five hooks is called, and with what."""

import pytest

from authmw import ANONYMOUS, ConfigError, LoginResult, Plugin, Profile
from tests.support.fakes import Directory, administering, attempt, count
from tests.support.site import PASSWORD


def logouts(plugin):
    return [(row.username, new_session) for row, new_session in plugin.called("logout")]


def test_login_is_the_only_hook_that_a_plugin_needs(make_site):
    class Minimal(Plugin):
        def login(self, username, password):
            return LoginResult.success(Profile(username))

    browser = make_site(method=Minimal()).signed_in()
    assert browser.who() == "mira"
    browser.sign_out()
    assert browser.who() is None


def test_no_hook_runs_at_start_up(foo_site, foo):
    assert foo.calls == []


def test_init_runs_when_the_method_is_selected_and_never_for_a_visitor(
    make_site, foo, database_url, clock
):
    with administering(database_url, clock, **{"foo.plugin": foo}) as services:
        services.chain.choose(["foo"])
    assert foo.calls == [("init", ())]
    make_site(foo={"plugin": foo}).signed_in().sign_out()
    assert len(foo.called("init")) == 1


@pytest.mark.parametrize(
    ("objection", "shown"),
    [("Set foo.url first.", "Set foo.url"), (OSError("no route"), "no route"), (True, "True")],
)
def test_nothing_is_saved_when_init_reports_a_problem(site, database_url, clock, objection, shown):
    settings = {"foo.plugin": Directory(init=objection)}
    with (
        administering(database_url, clock, **settings) as services,
        pytest.raises(ConfigError, match=shown),
    ):
        services.chain.choose(["foo"])
    assert site.signed_in().seen()["method"] == "db"


def test_login_gets_the_trimmed_name_and_the_password_as_typed(foo_site, foo):
    attempt(foo_site, "  Mira ", " päss <&> ")
    assert foo.called("login") == [("Mira", " päss <&> ")]


@pytest.mark.parametrize(
    ("username", "password", "error_msg"),
    [
        ("mira", "", "NO_PASSWORD_SUPPLIED"),
        ("", PASSWORD, "NO_USERNAME_SUPPLIED"),
        ("  ", PASSWORD, "NO_USERNAME_SUPPLIED"),
        ("mi\nra", PASSWORD, "WRONG_CREDENTIALS"),
        ("mira", "\0", "WRONG_CREDENTIALS"),
    ],
)
def test_empty_or_unusable_credentials_reach_no_plugin(
    foo_site, foo, username, password, error_msg
):
    told = foo_site.browser().sign_in_json(username, password, status=401).json
    assert (told["error_msg"], told["user"]["user_id"]) == (error_msg, ANONYMOUS)
    assert foo.called("login") == []


def test_the_password_0_is_not_empty(foo_site, foo):
    foo.password = "0"
    assert attempt(foo_site, "mira", "0") == 200


def test_autologin_is_asked_only_while_there_is_no_session(foo_site, foo):
    browser = foo_site.browser()
    assert browser.who() is None
    foo.answers["autologin"] = Profile("mira")
    assert [browser.who(), browser.who()] == ["mira", "mira"]
    assert len(foo.called("autologin")) == 2


@pytest.mark.parametrize("nobody", [None, False, {}, [], {"user_id": ANONYMOUS}, {"user_id": 99}])
def test_an_autologin_that_names_nobody_leaves_a_guest(foo_site, foo, nobody):
    foo.answers["autologin"] = nobody
    browser = foo_site.browser()
    assert browser.who() is None
    assert not browser.cookies


def test_autologin_may_return_a_whole_user_row(foo_site, foo):
    foo.answers["autologin"] = foo_site.users.add("tomas")
    seen = foo_site.browser().seen()
    assert (seen["user"]["username"], seen["method"]) == ("tomas", "foo")


def test_autologin_cannot_sign_in_a_deactivated_user(foo_site, foo):
    foo.answers["autologin"] = foo_site.users.add("tomas")
    foo_site.users.deactivate("tomas")
    assert foo_site.browser().who() is None


def test_autologins_are_asked_in_order_until_one_knows_the_visitor(make_site):
    methods = [
        Directory("a"),
        Directory("b", autologin=OSError()),
        Directory("c", autologin=Profile("mira")),
        Directory("d", autologin=Profile("tomas")),
    ]
    assert make_site(method=methods).browser().who() == "mira"
    assert [len(method.calls) for method in methods] == [1, 1, 1, 0]


def test_autologin_comes_before_the_remember_me_token(foo_site, foo):
    browser = foo_site.signed_in(remember=True)
    browser.forget()
    foo.answers["autologin"] = Profile("tomas")
    assert browser.who() == "tomas"


def test_no_hook_runs_on_a_bypassed_path(make_site, foo):
    browser = make_site(method=foo, bypass="/static").signed_in()
    foo.calls.clear()
    assert browser.seen("/static/a.css")["user"] is None
    assert foo.calls == []


def test_validate_session_runs_on_each_request_and_only_on_the_opening_method(make_site, foo):
    other = Directory("bar", people=())
    browser = make_site(method=[other, foo]).signed_in()
    assert foo.called("validate_session") == []
    browser.who(), browser.who()
    assert (len(foo.called("validate_session")), other.called("validate_session")) == (2, [])


def test_validate_session_gets_the_user_joined_to_the_session(foo_site, foo, clock):
    browser = foo_site.signed_in(address="192.0.2.7", HTTP_USER_AGENT="Lynx")
    user = browser.seen()["user"]
    [(row,)] = foo.called("validate_session")
    assert row.as_dict() == user | {
        "external_id": "mira",
        "session_data": None,
        "session_id": row.session_id,
        "session_method": "foo",
        "session_start": clock.now,
        "session_time": clock.now,
        "session_ip": "192.0.2.7",
        "session_browser": "Lynx",
        "signing_in": False,
    }
    assert row["session_id"] > 0


@pytest.mark.parametrize("no", [False, None, {"user_id": ANONYMOUS}, Profile("tomas")])
def test_a_failed_validation_ends_the_session_for_good(foo_site, foo, no):
    browser = foo_site.signed_in()
    foo.answers["validate_session"] = no
    assert browser.who() is None
    foo.answers.clear()
    assert browser.who() is None
    assert logouts(foo) == [("mira", True)]


def test_after_a_failed_validation_autologin_may_sign_in_the_next_user(foo_site, foo):
    browser = foo_site.signed_in()
    foo.answers.update(validate_session=False, autologin=Profile("tomas"))
    assert browser.who() == "tomas"


def test_signing_out_tells_the_opening_method_once_that_a_guest_carries_on(make_site, foo):
    other = Directory("bar", people=())
    make_site(method=[other, foo]).signed_in(remember=True).sign_out()
    assert (logouts(foo), logouts(other)) == ([("mira", True)], [])


@pytest.mark.parametrize("change", ["end_sessions", "deactivate", "delete"])
def test_logout_learns_of_each_revoked_session(foo_site, foo, change):
    foo_site.signed_in(), foo_site.signed_in()
    getattr(foo_site.users, change)("mira")
    assert logouts(foo) == [("mira", False)] * 2


def test_logout_learns_of_a_replaced_session(foo_site, foo):
    foo_site.signed_in().sign_in()
    assert logouts(foo) == [("mira", False)]


def test_plain_expiry_calls_neither_validate_session_nor_logout(foo_site, foo, clock, database_url):
    browser = foo_site.signed_in()
    foo_site.signed_in()
    clock.advance(hours=2)
    assert browser.who() is None
    browser.sign_in()
    assert count(database_url, "sessions") == 1
    assert foo.called("logout") == foo.called("validate_session") == []


def test_a_class_s_hooks_get_the_request_if_they_name_it(make_site):
    seen = []

    class Watching(Plugin):
        def login(self, username, password, request):
            seen.append(request.path)
            return LoginResult.success(Profile(username))

        def logout(self, user_row, new_session, request):
            seen.append(request and request.path)

    site = make_site(method=Watching())
    site.signed_in().sign_out()
    site.signed_in()
    site.users.end_sessions("mira")
    assert seen == ["/wiki/auth/login", "/wiki/auth/logout", "/wiki/auth/login", None]


def test_a_plugin_is_told_that_a_stored_password_s_account_is_inactive(foo_site, foo):
    foo_site.users.add("tomas", PASSWORD)
    foo_site.users.deactivate("tomas")
    assert foo.site.check_stored_password("tomas", PASSWORD) == LoginResult.inactive()
