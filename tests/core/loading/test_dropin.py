"""Drop-in plugins in phpBB's style: an auth_foo.py file of functions."""

import pytest

from authmw import ConfigError
from tests.support.fakes import attempt
from tests.support.site import PASSWORD

LOGIN = """
def login_foo(username, password):
    return LoginResult.success(Profile(username))
"""


@pytest.fixture
def serve(make_site, drop_in, plugin_dir):
    def make(*pieces, **foo):
        drop_in("foo", *pieces)
        return make_site(method="foo", plugin_dir=plugin_dir, foo=foo)

    return make


def test_a_file_written_to_the_contract_signs_users_in(serve):
    site = serve(
        f"""
        def my_service_accepts(url, username, password):
            return (url, username, password) == ("service", "mira", {PASSWORD!r})

        def login_foo(username, password, config):
            if not my_service_accepts(config["url"], username, password):
                return {{"status": LOGIN_ERROR_PASSWORD, "error_msg": "LOGIN_ERROR_PASSWORD",
                        "user_row": {{"user_id": ANONYMOUS}}}}
            return {{"status": LOGIN_SUCCESS_CREATE_PROFILE, "error_msg": "",
                    "user_row": {{"username": username}}}}
        """,
        url="service",
    )
    assert attempt(site) == 401
    assert site.signed_in().who() == "mira"


def test_the_other_hooks_get_the_request_config_and_users_that_they_name(serve):
    calls = []
    site = serve(
        LOGIN,
        """
        def autologin_foo(users, request):
            return users.find(request.headers.get("X-Name", ""))

        def validate_session_foo(request, user_row):
            return request.headers.get("X-Name") == user_row["username"]

        def logout_foo(user_row, new_session, config):
            config.calls.append((user_row["username"], new_session))
        """,
        calls=calls,
    )
    site.users.add("tomas")
    browser = site.browser()
    assert [browser.who(headers={"X-Name": "tomas"}) for _ in range(2)] == ["tomas"] * 2
    assert browser.who() is None
    assert calls == [("tomas", True)]


@pytest.mark.parametrize(
    ("parameters", "both"),
    [
        ("name, pw", "name, pw"),
        ("password, username", "username, password"),
        ("config, name, pw, /", "name, pw"),
        ("username, password, timeout=5", "username, password"),
        ("*args", "args"),
        ("**given", "given['username'], given['password']"),
    ],
)
def test_the_contract_s_parameters_go_by_name_or_else_in_order(serve, parameters, both):
    site = serve(
        f"""
        def login_foo({parameters}):
            return LoginResult.success(Profile(" then ".join(({both}))))
        """
    )
    assert site.signed_in("mira", "word").who() == "mira then word"


@pytest.mark.parametrize("decorator", ["", "@dataclass", "@dataclass(frozen=True, slots=True)"])
def test_a_file_may_declare_its_settings(serve, decorator, monkeypatch):
    source = f"""
        from dataclasses import dataclass

        {decorator}
        class Settings:
            word: str = setting(secret=True)
            times: "int" = 1

        def login_foo(username, password, config):
            assert config.word not in repr(config)
            return LoginResult.success(Profile(config.word * config["times"]))
    """
    with pytest.raises(ConfigError, match=r"(?s)foo.times: expected a whole.*foo.word: required"):
        serve(source, times="twice")
    monkeypatch.setenv("AUTHMW_FOO_WORD", "zu")
    assert serve(source, times="2").signed_in().who() == "zuzu"


def test_an_alias_runs_the_file_with_its_own_settings(make_site, drop_in, plugin_dir):
    drop_in("foo", "def login_foo(config): return LoginResult.success(Profile(config.who))")
    site = make_site({"x.plugin": "foo", "x.who": "zoe"}, method="x", plugin_dir=plugin_dir)
    seen = site.signed_in().seen()
    assert (seen["method"], seen["user"]["username"]) == ("x", "zoe")


def test_two_middlewares_share_none_of_a_file_s_globals(serve):
    source = """
        calls = []

        def login_foo(username, password):
            calls.append(username)
            return LoginResult.success(Profile(f"number {len(calls)}"))
    """
    one, two = serve(source), serve(source)
    names = [site.signed_in().who() for site in (one, one, two)]
    assert names == ["number 1", "number 2", "number 1"]


def test_a_file_that_is_not_selected_is_not_run(serve, drop_in, tmp_path):
    drop_in("other", f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    serve(LOGIN).signed_in()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def login_foo(:", r"SyntaxError.*auth_foo.py, line 2"),
        ("import no_such_module", "no_such_module"),
        ("def login(username, password): ...", "no function login_foo"),
        ("def login_fo(username, password): ...", "Did you mean 'login_fo'"),
        ("def login_foo(username, password, confg): ...", "Did you mean 'config'"),
        ("async def login_foo(username, password): ...", "ordinary function"),
        (LOGIN + "def validate_session(row): ...", "is named validate_session_foo"),
        (LOGIN + "def validate_session_bar(row): ...", "is named validate_session_foo"),
        (LOGIN + "def validate_sesion_foo(row): ...", "is named validate_session_foo"),
        (LOGIN + "def logout(row, new_session): ...", "is named logout_foo"),
        (LOGIN + "def auto_login_foo(): ...", "is named autologin_foo"),
        (LOGIN + "Settings = {'url': ''}", "Settings must be a class"),
        (LOGIN + "class Settings:\n  url: 'Missing'", "foo: NameError"),
    ],
)
def test_a_faulty_file_stops_the_start_and_says_why(serve, source, message):
    with pytest.raises(ConfigError, match=message):
        serve(source)


def test_a_file_s_own_functions_are_not_taken_for_misnamed_hooks(serve):
    names = ("init_pool", "logout_url", "lookup_foo", "validate_settings", "_validate_session")
    assert serve(LOGIN, *(f"def {name}(): ..." for name in names)).signed_in().who() == "mira"
