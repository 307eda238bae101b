"""How a plugin's results are handled, including malformed results and exceptions."""

from urllib.parse import quote_plus

import pytest

import authmw
from authmw import (
    ANONYMOUS,
    LOGIN_ERROR_ACTIVE,
    LOGIN_ERROR_ATTEMPTS,
    LOGIN_ERROR_EXTERNAL_AUTH,
    LOGIN_ERROR_PASSWORD,
    LOGIN_ERROR_USERNAME,
    LOGIN_SUCCESS,
    LOGIN_SUCCESS_CREATE_PROFILE,
    LoginResult,
    Profile,
)
from tests.support.fakes import answer, attempt
from tests.support.site import PASSWORD


def test_the_constants_have_phpbb_s_numbers():
    numbers = {name: getattr(authmw, name) for name in authmw.__all__ if name.isupper()}
    assert numbers == {
        "ANONYMOUS": 1,
        "USER_NORMAL": 0,
        "USER_INACTIVE": 1,
        "USER_IGNORE": 2,
        "USER_FOUNDER": 3,
        "LOGIN_SUCCESS": 3,
        "LOGIN_ERROR_USERNAME": 10,
        "LOGIN_ERROR_PASSWORD": 11,
        "LOGIN_ERROR_ACTIVE": 12,
        "LOGIN_ERROR_ATTEMPTS": 13,
        "LOGIN_ERROR_EXTERNAL_AUTH": 14,
        "LOGIN_SUCCESS_CREATE_PROFILE": 20,
    }


@pytest.mark.parametrize(
    ("status", "http", "error_msg"),
    [
        (LOGIN_ERROR_USERNAME, 401, "LOGIN_ERROR_USERNAME"),
        (LOGIN_ERROR_PASSWORD, 401, "LOGIN_ERROR_PASSWORD"),
        (LOGIN_ERROR_ACTIVE, 403, "ACTIVE_ERROR"),
        (LOGIN_ERROR_ATTEMPTS, 429, "LOGIN_ERROR_ATTEMPTS"),
        (LOGIN_ERROR_EXTERNAL_AUTH, 503, "LOGIN_ERROR_EXTERNAL_AUTH"),
    ],
)
def test_a_failure_carries_the_anonymous_row_whatever_row_came_with_it(
    make_site, foo, status, http, error_msg
):
    site = make_site(method=foo, reveal_login_errors=True)
    foo.answers["login"] = answer(int(status), site.users.add("mira"))
    browser = site.browser()
    response = browser.sign_in_json(status=http)
    assert (response.json["status"], response.json["error_msg"]) == (status.name, error_msg)
    assert response.json["user"]["user_id"] == ANONYMOUS
    assert ("Retry-After" in response.headers) == (http in (429, 503))
    assert browser.who() is None


def test_only_the_log_tells_an_unknown_name_from_a_wrong_password(foo_site, log):
    unknown = foo_site.browser().sign_in_json("nobody", "guess", status=401)
    wrong = foo_site.browser().sign_in_json("mira", "guess", status=401)
    assert (unknown.body, unknown.headerlist) == (wrong.body, wrong.headerlist)
    first, second = (record.message for record in log.records)
    assert "LOGIN_ERROR_USERNAME" in first
    assert "LOGIN_ERROR_PASSWORD" in second


@pytest.mark.parametrize("error_msg", ["", False, None])
def test_login_success_signs_in_the_user_id_as_it_is(foo_site, foo, error_msg):
    tomas = foo_site.users.add("tomas")
    row = {"user_id": tomas.user_id, "username": "mira", "groups": ["staff"]}
    foo.answers["login"] = answer(LOGIN_SUCCESS, row, error_msg)
    told = foo_site.browser().sign_in_json().json
    assert (told["status"], told["error_msg"]) == ("LOGIN_SUCCESS", "")
    assert told["user"] == tomas.as_dict()


def test_a_deactivated_user_is_refused_whatever_the_plugin_says(foo_site, foo):
    foo.answers["login"] = answer(LOGIN_SUCCESS, foo_site.users.add("mira"))
    foo_site.users.deactivate("mira")
    assert foo_site.browser().sign_in_json(status=403).json["error_msg"] == "ACTIVE_ERROR"


def test_a_message_that_no_catalogue_has_is_shown_as_text(foo_site, foo):
    foo.answers["login"] = LoginResult.inactive("Ask <b>{desk}</b> for 100%s")
    assert "Ask &lt;b&gt;{desk}&lt;/b&gt; for 100%s" in foo_site.browser().sign_in(status=403)


def profile(**fields):
    return answer(LOGIN_SUCCESS_CREATE_PROFILE, {"username": "zoe", **fields})


MALFORMED = [
    *(None, True, "yes", LOGIN_SUCCESS, (LOGIN_SUCCESS, "", {"user_id": 2}), {}, Profile("zoe")),
    *(answer(status, {"user_id": 2}) for status in (True, "3", "LOGIN_SUCCESS", 2, 21, [3])),
    *(answer(LOGIN_SUCCESS, row) for row in (None, {}, 2, "mira")),
    *(answer(LOGIN_SUCCESS, {"user_id": one}) for one in (ANONYMOUS, 99, -2, "2", True, 2**70)),
    LoginResult(LOGIN_SUCCESS),
    LoginResult(LOGIN_SUCCESS_CREATE_PROFILE),
    *(profile(username=name) for name in (None, "", "a\nb", "x" * 256, "anonymous", b"zoe")),
    *(profile(external_id=one) for one in ("", " ", b"1", "x" * 1025)),
    *(profile(groups=one) for one in ("staff", 7, {"staff": False})),
    *(profile(session_data=one) for one in ({1, 2}, float("nan"), "x" * 20_000)),
    *(profile(user_type=9), profile(group_id="2")),
    RuntimeError("down"),
]


def test_a_malformed_answer_or_an_exception_from_login_is_an_outage(foo_site, foo, log):
    mira = foo_site.users.add("mira")
    assert mira.user_id == 2
    for malformed in (*MALFORMED, profile(groups=map(str, range(2001)))):
        foo.answers["login"] = malformed
        log.clear()
        browser = foo_site.browser()
        assert browser.sign_in_json(status="*").status_int == 503, malformed
        assert not browser.cookies
        assert any(one.levelname == "ERROR" and "foo" in one.message for one in log.records)
    assert foo_site.users.all() == [mira]


@pytest.mark.parametrize("fault", [True, "mira", 2, {"user_email": "a@b.test"}, OSError("down")])
def test_a_faulty_autologin_is_logged_and_counts_as_nobody(foo_site, foo, log, fault):
    foo_site.users.add("mira")
    foo.answers["autologin"] = fault
    assert foo_site.browser().who() is None
    assert "autologin of the method foo failed" in log.text


@pytest.mark.parametrize(
    "fault", ["false", 1, {"valid": False}, LoginResult.wrong_password(), OSError("down")]
)
def test_a_faulty_validation_is_503_and_keeps_the_session_and_key(foo_site, foo, log, fault):
    browser, restarted = foo_site.signed_in(), foo_site.signed_in(remember=True)
    restarted.forget()
    foo.answers["validate_session"] = fault
    for one in (browser, restarted):
        assert "Retry-After" in one.get("/wiki/about", status=503).headers
    assert "validate_session of the method foo failed" in log.text
    foo.answers.clear()
    assert browser.who() == restarted.who() == "mira"


def test_signing_in_and_out_work_while_validation_fails(foo_site, foo):
    browser = foo_site.signed_in()
    foo.answers["validate_session"] = OSError("down")
    browser.sign_in()
    cookie = browser.cookie()
    browser.sign_out()
    foo.answers.clear()
    assert foo_site.who(cookie) is None


def test_the_session_ends_even_if_logout_raises(foo_site, foo, log):
    foo.answers["logout"] = OSError("down")
    browser = foo_site.signed_in()
    cookie = browser.cookie()
    browser.sign_out()
    assert foo_site.who(cookie) is None
    assert "logout of the method foo failed" in log.text


@pytest.mark.parametrize("spell", [str, repr, ascii, quote_plus, lambda text: repr(text.encode())])
def test_a_password_that_a_plugin_quotes_reaches_neither_log_nor_page(foo_site, foo, log, spell):
    password = "zebra's \\ ж quartz"
    for quoting in (ValueError(spell(password)), LoginResult.unavailable(spell(password))):
        foo.answers["login"] = quoting
        response = foo_site.browser().sign_in_json("mira", password, status=503)
        assert "***" in log.text
        assert "quartz" not in log.text + response.text


def test_a_password_put_in_the_wrong_field_of_a_profile_is_not_logged(foo_site, foo, log):
    foo.people["mira"] = Profile("mira", PASSWORD, user_password=PASSWORD)
    assert foo_site.signed_in().seen()["user"]["user_email"] == ""
    assert "user_email" in log.text
    assert PASSWORD not in log.text


@pytest.mark.parametrize("password", [PASSWORD, "the service refused the key t"])
def test_a_secret_setting_that_a_plugin_quotes_is_masked(
    make_site, drop_in, plugin_dir, log, password
):
    drop_in(
        "foo",
        """
        def login_foo(username, password, config):
            raise OSError(f"the service refused the key {config.api_key}\\nsigned_in")
        """,
    )
    site = make_site(method="foo", plugin_dir=plugin_dir, foo={"api_key": "tangerine-42"})
    assert attempt(site, "mira", password) == 503
    assert "***\\nsigned_in" in log.text
    assert "gerine" not in log.text
