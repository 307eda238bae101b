"""`authmw.flask.user_loader`, alone and with an application's Flask-Login."""

import subprocess
import sys
from dataclasses import dataclass

import flask
import flask_login
import pytest

import authmw.flask
from authmw import AuthMiddleware, ConfigError
from authmw.flask import user_loader
from authmw.testing import environ_for, login_as
from tests.support.fakes import Directory
from tests.support.htmx import HTMX, assert_is_sent_to_sign_in
from tests.support.site import PASSWORD, Browser


@dataclass
class Member(flask_login.UserMixin):
    id: int
    name: str
    is_active: bool = True
    groups: tuple = ("staff",)


class Loader:
    def __init__(self):
        self.members = {"mira": Member(70, "Mira M."), "noor": Member(71, "Noor N.")}
        self.calls = []

    def __call__(self, row):
        self.calls.append(row.username)
        return self.members.get(row.username)


def old_manager():
    """A LoginManager that would sign in an intruder by any of Flask-Login's own credentials."""
    manager = flask_login.LoginManager()
    manager.login_view = "login"
    manager.user_loader(lambda _: Member(1, "Intruder"))
    manager.request_loader(lambda request: Member(1, "Intruder") if request.authorization else None)
    return manager


def new_app():
    app = flask.Flask(__name__)
    app.testing, app.secret_key = True, "for tests"
    user = flask_login.current_user

    def route(path, view, *decorators):
        for decorate in decorators:
            view = decorate(view)
        app.add_url_rule(path, path.strip("/"), view, methods=["GET", "POST"])

    def who():
        return flask.render_template_string("{{ current_user.name or 'guest' }}")

    def old_sign_in():
        flask_login.login_user(Member(1, "Intruder"), remember=True)
        return who()

    def logout():
        flask_login.logout_user()
        flask.flash("Bye")
        return who()

    def keep():
        flask.session.update(flask.request.args.to_dict())
        return {"cart": flask.session.get("cart"), "flashed": flask.get_flashed_messages()}

    route("/plain", lambda: "plain")
    route("/who", who)
    route("/login", old_sign_in)
    route("/register", old_sign_in)
    route("/logout", logout)
    route("/keep", keep)
    route("/is-fresh", lambda: {"fresh": flask_login.login_fresh()})
    route("/notes", lambda: f"{user.name} {who()}", flask_login.login_required)
    route("/keys", lambda: "keys", flask_login.fresh_login_required)
    route("/ours", lambda: authmw.flask.current_user.name, authmw.flask.login_required)
    route("/our-keys", lambda: "keys", authmw.flask.fresh_login_required)
    route("/staff", lambda: "staff", authmw.flask.group_required("staff"))
    return app


@pytest.fixture
def loader():
    return Loader()


@pytest.fixture
def setup():
    return "manager first"


@pytest.fixture
def app(loader, setup):
    app = new_app()
    if setup == "manager first":
        old_manager().init_app(app)
    user_loader(app)(loader)
    if setup == "loader first":
        old_manager().init_app(app)
    return app


@pytest.fixture
def site(make_site, app):
    site = make_site(app=app.wsgi_app, app_cookies="session")
    site.users.add("mira", PASSWORD)
    site.users.add("noor", PASSWORD, groups=["staff"])
    return site


either_order = pytest.mark.parametrize("setup", ["manager first", "loader first"])
any_setup = pytest.mark.parametrize("setup", ["manager first", "loader first", "no manager"])


@any_setup
def test_current_user_is_the_loader_s_object(site):
    browser = site.signed_in()
    assert browser.get("/wiki/ours").text == browser.get("/wiki/who").text == "Mira M."


def test_the_loader_is_called_when_needed_once_a_request_and_never_for_a_guest(site, loader):
    assert site.browser().get("/wiki/who").text == "guest"
    browser = site.signed_in()
    browser.get("/wiki/plain")
    assert loader.calls == []
    browser.get("/wiki/notes")
    browser.get("/wiki/ours")
    assert loader.calls == ["mira", "mira"]


def test_a_guest_stays_the_false_row(app):
    with app.test_request_context(environ_overrides=environ_for()):
        assert not authmw.flask.current_user
        assert authmw.flask.current_user.user_id == authmw.ANONYMOUS


def test_groups_are_checked_by_our_row(site):
    site.signed_in("mira").get("/wiki/staff", status=403)
    site.signed_in("noor").get("/wiki/staff", status=200)


@pytest.mark.parametrize("answer", [None, False, Member(71, "Noor N.", is_active=False)])
def test_someone_whom_the_application_disables_is_anonymous_and_gets_403(site, loader, answer):
    loader.members["noor"] = answer
    browser = site.signed_in("noor")
    assert browser.get("/wiki/who").text == "guest"
    paths = ["notes", "keys", "ours", "our-keys", "staff", "login"]
    for path in paths:
        browser.get(f"/wiki/{path}", status=403)
    assert len(loader.calls) == 1 + len(paths)


def test_a_broken_is_active_grants_no_access(site, loader):
    class Broken:
        is_active = property(lambda self: self.misspelt)

    loader.members["mira"] = Broken()
    with pytest.raises(AttributeError, match="misspelt"):
        site.signed_in().get("/wiki/our-keys")


def test_after_the_loader_fails_the_error_page_sees_nobody(app, site, loader):
    loader.members = None
    app.testing = False
    app.errorhandler(500)(lambda _: (str(flask_login.current_user.is_authenticated), 500))
    assert site.signed_in().get("/wiki/notes", status=500, expect_errors=True).text == "False"
    assert loader.calls == ["mira"]


def test_an_async_loader_is_awaited(app, site):
    @user_loader(app)
    async def nobody(row):
        return None

    site.signed_in().get("/wiki/ours", status=403)


def test_the_decorator_needs_the_application():
    with pytest.raises(TypeError, match=r"@user_loader\(app\)"):
        user_loader(lambda row: row)


@either_order
def test_login_required_leads_through_our_form_and_back(site):
    answer = site.browser().get("/wiki/notes?page=2", status=302)
    assert answer.location == "/wiki/auth/login?next=/wiki/notes%3Fpage%3D2"
    form = answer.follow().form
    form["username"], form["password"] = "mira", PASSWORD
    assert form.submit().maybe_follow().text == "Mira M. Mira M."


def test_a_guest_s_script_gets_401_and_the_signal_is_sent(app, site):
    sent = []
    with flask_login.user_unauthorized.connected_to(lambda app: sent.append(app)):
        site.browser().get("/wiki/notes", headers={"Accept": "application/json"}, status=401)
    assert sent == [app]


@either_order
def test_authmw_decides_whether_a_sign_in_is_fresh(site, clock):
    assert site.browser().get("/wiki/keys").location == "/wiki/auth/login?next=/wiki/keys"
    browser = site.signed_in()
    browser.get("/wiki/keep?cart=pears")  # saves the session while the sign-in is fresh
    assert browser.get("/wiki/is-fresh").json == {"fresh": True}
    assert browser.get("/wiki/keys").text == "keys"
    clock.advance(minutes=15)
    assert browser.get("/wiki/is-fresh").json == {"fresh": False}
    assert browser.get("/wiki/keys").location == "/wiki/auth/login?next=/wiki/keys&reauth=1"


def test_an_application_needs_no_secret_key(app, site):
    app.secret_key = None
    assert site.signed_in().get("/wiki/keys").text == "keys"


@pytest.mark.parametrize("path", ["/who", "/notes", "/keys", "/login"])
def test_looking_at_a_page_sets_no_cookie(site, path):
    assert "Set-Cookie" not in site.browser().get(f"/wiki{path}").headers
    if path != "/login":
        assert "session=" not in str(site.signed_in().get(f"/wiki{path}").headers)


@pytest.mark.parametrize("mode", ["basic", "strong"])
def test_session_protection_does_not_interfere(app, site, mode):
    app.login_manager.session_protection = mode
    browser = site.signed_in()
    browser.get("/wiki/keep?cart=pears")
    assert browser.get("/wiki/keys", headers={"User-Agent": "Another"}).text == "keys"


def test_logout_user_ends_the_session_and_keeps_only_the_message(site):
    browser = site.signed_in()
    cookie = browser.cookie()
    browser.get("/wiki/keep?cart=pears")
    assert browser.post("/wiki/logout").text == "guest"
    assert browser.get("/wiki/keep").json == {"cart": None, "flashed": ["Bye"]}
    site.browser().get("/wiki/notes", headers={"Cookie": cookie}, status=302)


def test_after_logout_user_the_rest_of_the_request_is_a_guest_s(app):
    with app.test_request_context(environ_overrides=environ_for("mira")):
        assert authmw.flask.current_user
        flask_login.logout_user()
        assert not authmw.flask.current_user
        assert not flask_login.current_user.is_authenticated


def test_logout_user_keeps_a_session_that_is_not_listed_or_is_a_guest_s(app, site, make_site):
    for browser in (make_site(app=app.wsgi_app).signed_in(), site.browser()):
        browser.get("/wiki/keep?cart=pears")
        browser.post("/wiki/logout")
        assert browser.get("/wiki/keep").json == {"cart": "pears", "flashed": ["Bye"]}


@pytest.fixture
def old_credentials():
    """Return the headers that signed the intruder in before the application used authmw."""
    before = new_app()
    old_manager().init_app(before)
    browser = Browser(before.wsgi_app)
    browser.post("/wiki/login")
    cookies = [{"Cookie": f"{one.name}={one.value}"} for one in browser.cookiejar]
    credentials = [*cookies, {"Authorization": "Basic YTpi"}]
    seen = [Browser(before.wsgi_app).get("/wiki/who", headers=one).text for one in credentials]
    assert seen == ["Intruder"] * 3
    return credentials


@either_order
def test_old_cookies_and_loaders_sign_nobody_in(site, old_credentials):
    for headers in old_credentials:
        site.browser().get("/wiki/notes", headers=headers, status=302)


@either_order
def test_old_cookies_sign_nobody_in_within_a_context_that_runs_no_view(app, old_credentials):
    for headers in old_credentials:
        with app.test_request_context(headers=headers, environ_overrides=environ_for()):
            assert not flask_login.current_user.is_authenticated


def test_without_the_middleware_flask_login_grants_no_access(app, old_credentials):
    with pytest.raises(ConfigError, match="did not pass through"):
        Browser(app.wsgi_app).get("/wiki/notes", headers=old_credentials[0])


def test_login_user_signs_nobody_in_and_says_so(site, caplog):
    guest, mira = site.browser(), site.signed_in()
    assert guest.post("/wiki/register").text == guest.get("/wiki/who").text == "guest"
    assert guest.cookies == {}
    assert "login_user() was called in register, and signed nobody in" in caplog.text
    assert mira.post("/wiki/register").text == mira.get("/wiki/who").text == "Mira M."


@pytest.mark.parametrize(
    ("query", "kept"),
    [
        ("", ""),
        ("?next=/wiki/notes", "?next=/wiki/notes"),
        ("?next=http://localhost/wiki/notes", "?next=/wiki/notes"),
        ("?next=http://elsewhere.test/", ""),
        ("?next=http://localhost//elsewhere.test/", ""),
    ],
)
def test_the_old_login_view_leads_to_our_form(site, query, kept):
    for send in (site.browser().get, site.browser().post, site.signed_in().post):
        assert send(f"/wiki/login{query}", status=303).location == f"/wiki/auth/login{kept}"


def test_the_old_view_may_be_a_path_or_a_blueprint_s(app, site):
    app.login_manager.login_view = "/wiki/plain"
    app.login_manager.blueprint_login_views = {"shop": "register", "api": None}
    for path, status in [("plain", 303), ("register", 303), ("missing", 404)]:
        site.browser().get(f"/wiki/{path}", status=status)


def test_a_signed_in_user_may_still_see_the_old_view(app, site):
    app.login_manager.login_view = "who"
    assert site.signed_in().get("/wiki/who").text == "Mira M."


def test_a_shared_manager_is_unchanged_for_an_application_without_a_loader(app):
    other = new_app()
    app.login_manager.init_app(other)
    client = other.test_client()
    assert client.get("/notes").location.startswith("/login?next=")
    client.post("/login")
    assert client.get("/notes").text == "Intruder Intruder"


def test_a_context_that_stays_pushed_remembers_no_user(app):
    app.wsgi_app = AuthMiddleware(app.wsgi_app, database_url="sqlite://")
    mira, noor = app.test_client(), app.test_client()
    login_as(mira, "mira")
    login_as(noor, "noor")
    with app.app_context():
        assert mira.get("/who").text == "Mira M."
        assert noor.get("/who").text == "Noor N."
        with app.test_request_context(environ_overrides=environ_for("mira")):
            assert flask_login.current_user.name == "Mira M."
            assert app.test_client().get("/who").text == "guest"
    app.wsgi_app.close()


def test_a_flask_login_that_cannot_be_taken_over_is_refused(monkeypatch, loader):
    app = new_app()
    old_manager().init_app(app)
    monkeypatch.delattr(flask_login.LoginManager, "_load_user")
    with pytest.raises(ConfigError, match="has no _load_user"):
        user_loader(app)(loader)


WITHOUT_FLASK_LOGIN = """
import sys
sys.modules["flask_login"] = None
import flask, authmw.flask, authmw.testing

app = flask.Flask("site")
authmw.flask.user_loader(app)(lambda row: row.username.title())
app.get("/")(authmw.flask.login_required(lambda: str(authmw.flask.current_user)))
print(app.test_client().get("/", environ_overrides=authmw.testing.environ_for("mira")).text)
"""


@pytest.mark.system
def test_flask_login_need_not_be_installed():
    printed = subprocess.check_output([sys.executable, "-c", WITHOUT_FLASK_LOGIN], text=True)
    assert printed == "Mira\n"


def test_logout_user_leads_on_to_the_providers_sign_out(make_site, app):
    class Provider(Directory):
        def logout_redirect(self, user_row, return_url):
            return "https://id.example.test/logout"

    app.add_url_rule(
        "/leave", "leave", lambda: flask_login.logout_user() and flask.redirect("/who")
    )
    browser = make_site(app=app.wsgi_app, method=Provider()).signed_in()
    assert browser.get("/wiki/leave").location == "https://id.example.test/logout"
    assert browser.get("/wiki/leave").headers["Location"] == "/who"


def test_a_signed_in_session_from_before_the_migration_passes_to_nobody(site, app):
    signer, browser = app.session_interface.get_signing_serializer(app), site.signed_in("noor")
    old = signer.dumps({"_user_id": "70", "cart": "hers"})
    headers = {"Cookie": f"{browser.cookie()}; session={old}"}
    assert site.browser().get("/wiki/keep", headers=headers).json["cart"] is None


@any_setup
def test_the_handles_sign_out_also_empties_the_session_and_keeps_a_later_flash(site, app, setup):
    @app.get("/leave")
    def leave():
        user = authmw.flask.current_user if setup == "no manager" else flask_login.current_user
        before = user.name
        authmw.flask.current_auth.sign_out()
        flask.flash("Bye")
        return [before, getattr(user, "name", None)]

    browser = site.signed_in()
    browser.get("/wiki/keep?cart=hers")
    assert browser.get("/wiki/leave").json == ["Mira M.", None]
    assert browser.get("/wiki/keep").json == {"cart": None, "flashed": ["Bye"]}


def test_a_job_without_a_real_request_can_render_what_names_no_user(app):
    with app.test_request_context():
        assert flask.render_template_string("A letter") == "A letter"
        with pytest.raises(ConfigError, match="did not pass through"):
            flask.render_template_string("{{ current_user.is_authenticated }}")


def test_htmx_is_sent_to_sign_in(site):
    assert_is_sent_to_sign_in(site.browser().get("/wiki/notes", headers=HTMX, status="*"))


def test_a_protected_response_is_not_stored(site):
    browser = site.signed_in()
    assert browser.get("/wiki/keys").headers["Cache-Control"] == "no-store"
    assert "Cache-Control" not in browser.get("/wiki/plain").headers


@pytest.mark.fixed_database
@pytest.mark.parametrize("propagates", [True, False])
def test_logout_user_drops_the_cookies_while_the_database_is_locked(site, app, locked, propagates):
    app.testing = propagates
    browser = site.signed_in(remember=True)
    browser.get("/wiki/keep?cart=pears")
    with locked():
        browser.get("/wiki/logout", status=503).mustcontain("This browser is signed out")
    assert (browser.get("/wiki/who").text, browser.seen("/keep")["cart"]) == ("guest", None)
