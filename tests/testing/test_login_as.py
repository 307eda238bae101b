import subprocess
import sys

import flask
import pytest
import webtest
from paste.deploy import loadapp
from paste.urlmap import URLMap
from werkzeug.exceptions import NotFound
from werkzeug.middleware.dispatcher import DispatcherMiddleware
from werkzeug.test import Client

from authmw import AccountError, AuthMiddleware, ConfigError, LoginResult, Plugin, Profile
from authmw.app.build import build
from authmw.testing import login_as
from tests.support.site import PASSWORD, echo

CLIENTS = pytest.mark.parametrize("make_client", [webtest.TestApp, Client])


class Directory(Plugin):
    """Accepts one fixed password, grants a group, and can never validate a session."""

    def login(self, username, password):
        if password != PASSWORD:
            return LoginResult.wrong_password()
        return LoginResult.success(Profile(username, groups=["directory"]))

    def validate_session(self, user_row):
        raise ConnectionError("there is no directory here")


def name_at(client, url):
    user = client.get(url).json["user"]
    return user and user["username"]


def echo_factory(global_conf):
    return echo


def test_a_missing_user_is_made_and_signed_in(site):
    browser = site.browser()
    noor = login_as(browser, "Noor", groups=["staff"])
    assert noor == site.users.find("noor")
    assert (noor.username, noor.groups, noor.is_admin) == ("Noor", ("staff",), False)
    assert browser.seen("/staff")["user"] == noor.as_dict()
    assert browser.seen()["method"] == "db"
    assert site.browser().who() is None


def test_groups_and_admin_change_only_when_given(site):
    browser = site.browser()
    for given, groups, is_admin in [
        ({"groups": ["a", "b"], "admin": True}, ("a", "b"), True),
        ({}, ("a", "b"), True),
        ({"groups": "staff"}, ("staff",), True),
        ({"groups": [], "admin": False}, (), False),
    ]:
        mira = login_as(browser, "mira", **given)
        assert (mira.groups, mira.is_admin) == (groups, is_admin)
        assert browser.seen()["user"] == mira.as_dict()
    assert site.signed_in("mira", PASSWORD).who() == "mira"


def test_a_second_call_switches_user_and_ends_all_that_the_client_held(site):
    browser = site.signed_in(remember=True)
    held = [browser.cookie(), browser.cookie("remember")]
    login_as(browser, "noor")
    assert browser.who() == "noor"
    assert [site.who(cookie) for cookie in held] == [None, None]


@pytest.mark.parametrize(
    "end",
    [
        lambda site, browser: browser.sign_out(),
        lambda site, browser: site.users.end_sessions("mira"),
        lambda site, browser: site.clock.advance(hours=2),
    ],
)
def test_the_session_ends_like_any_other(site, end):
    browser = site.browser()
    login_as(browser, "mira")
    cookie = browser.cookie()
    assert site.who(cookie) == "mira"
    end(site, browser)
    assert site.who(cookie) is None


@pytest.mark.every_database
def test_flask_s_client_is_signed_in_without_a_view_running(database_url):
    app, paths = flask.Flask(__name__), []
    app.before_request(lambda: paths.append(flask.request.path))
    app.get("/")(lambda: flask.request.environ["authmw.user"].username)
    app.config["APPLICATION_ROOT"] = "/wiki"
    app.wsgi_app = auth = AuthMiddleware(app.wsgi_app, database_url=database_url, require_login="/")
    with app.test_client() as client:
        login_as(client, "mira")
        assert paths == []
        assert client.get("/").text == "mira"
    auth.close()


@CLIENTS
@pytest.mark.parametrize(
    ("settings", "url"),
    [
        ({}, "https://wiki.test/"),
        ({"cookie_secure": True}, "/"),
        ({"base_url": "https://wiki.test"}, "/"),
    ],
)
def test_login_as_works_on_a_site_for_https(make_site, make_client, settings, url):
    client = make_client(make_site(settings).auth)
    login_as(client, "mira", path=url)
    assert name_at(client, url) == "mira"


def with_urlmap(mounts):
    urlmap = URLMap()
    for path, app in mounts.items():
        urlmap[path] = app
    return urlmap


@CLIENTS
@pytest.mark.parametrize(
    "mount", [with_urlmap, lambda mounts: DispatcherMiddleware(NotFound(), mounts)]
)
def test_path_picks_one_of_several_mounts(make_site, make_client, mount):
    client = make_client(mount({"/a": make_site().auth, "/b": make_site().auth}))
    with pytest.raises(ConfigError, match=r"answered with 404.*path="):
        login_as(client, "mira")
    login_as(client, "mira", path="/b")
    assert [name_at(client, "/a/"), name_at(client, "/b/")] == [None, "mira"]


def test_login_as_works_through_a_paste_pipeline(tmp_path, database_url):
    ini = tmp_path / "app.ini"
    ini.write_text(
        "[pipeline:main]\npipeline = prefix auth site\n"
        "[filter:prefix]\nuse = egg:PasteDeploy#prefix\nprefix = /wiki\n"
        f"[filter:auth]\nuse = egg:authmw\ndatabase_url = {database_url}\nrequire_login = /\n"
        f"[app:site]\nuse = call:{__name__}:echo_factory\n"
    )
    pipeline = loadapp(f"config:{ini}")
    client = webtest.TestApp(pipeline)
    login_as(client, "mira")
    assert name_at(client, "/wiki/") == "mira"
    pipeline.app.close()


@pytest.mark.parametrize("method", ["directory", "db"])
def test_a_method_that_would_ask_a_network_is_not_asked(make_site, database_url, method):
    site = make_site({f"{method}.plugin": Directory()}, method=method, reveal_login_errors=True)
    site.browser().sign_in()
    browser = site.browser()
    assert login_as(browser, "mira", groups=["staff"]).groups == ("staff",)
    assert browser.who() == "mira"

    other_process = build({"database_url": database_url})
    other_process.start()
    other_process.services.chain.reset()  # every worker reloads its methods
    other_process.services.database.close()
    assert browser.who() == "mira"

    refusal = site.browser().sign_in_json(password="a guess", status=401)
    assert refusal.json["status"] == "LOGIN_ERROR_PASSWORD"


def test_a_refusal_reaches_the_test_and_leaves_the_client_as_it_was(site):
    browser, ordinary = site.signed_in(), AuthMiddleware.__call__
    site.users.add("noor")
    site.users.deactivate("noor")
    with pytest.raises(AccountError, match="'noor' is not active"):
        login_as(browser, "noor")
    with pytest.raises(AccountError, match="username needs"):
        login_as(browser, " ")
    with pytest.raises(AccountError, match="group's name"):
        login_as(browser, "ines", groups=[""])
    with pytest.raises(TypeError, match="test_client"):
        login_as(flask.Flask(__name__), "ines")
    assert site.users.find("ines") is None
    assert browser.who() == "mira"
    assert AuthMiddleware.__call__ is ordinary


def test_the_test_header_cannot_be_replayed(site):
    marks = []

    def recording(environ, start_response):
        marks.append(environ["HTTP_X_AUTHMW_TEST"])
        return site.auth(environ, start_response)

    login_as(webtest.TestApp(recording), "mira")
    answer = site.browser().get("/wiki/private", headers={"X-Authmw-Test": marks[0]}, status=302)
    assert "Set-Cookie" not in answer.headers


@pytest.mark.system
def test_importing_it_needs_no_test_library_and_authmw_alone_does_not_import_it():
    script = (
        "import sys, authmw; assert 'authmw.testing' not in sys.modules; import authmw.testing; "
        "print(*{'flask', 'werkzeug', 'webtest', 'pytest', 'httpx', 'httpx2', 'starlette', "
        "'quart'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], timeout=60).strip() == b""


def test_the_email_address_and_source_id_change_only_when_given(site):
    browser = site.browser()
    login_as(browser, "noor", email="noor@example.test", source_id=7)
    noor = login_as(browser, "noor")
    assert (noor.user_email, noor.source_id) == ("noor@example.test", "7")
    assert browser.seen()["user"] == noor.as_dict()


@pytest.mark.parametrize(
    ("methods", "given"),
    [([], {}), ([], {"method": "foo"}), (["db"], {"method": "foo"}), (["db"], {"source_id": 7})],
)
def test_the_real_user_of_an_outside_method_can_still_sign_in(make_site, foo, methods, given):
    site = make_site(method=[*methods, foo])
    mira = login_as(browser := site.browser(), "mira", **given)
    assert (browser.who(), foo.calls) == ("mira", [])
    assert site.signed_in().seen()["user"]["user_id"] == mira.user_id


def test_a_display_name_and_attributes_stay_until_they_are_replaced(make_site):
    client = webtest.TestApp(make_site().auth)
    login_as(client, "mira", display_name="Mira Holm", attributes={"rooms": [4]})
    login_as(client, "mira")
    user = client.get("/").json["user"]
    assert (user["display_name"], user["attributes"]) == ("Mira Holm", {"rooms": [4]})
    row = login_as(client, "mira", display_name="", attributes={})
    assert (row.display_name, row.attributes) == ("", {})
