import pytest
import sqlalchemy as sa
import webtest
import zope.sqlalchemy
from pyramid.authorization import Allow, Authenticated, Everyone
from pyramid.config import Configurator
from pyramid.exceptions import ConfigurationError
from pyramid.httpexceptions import HTTPBadRequest, HTTPSeeOther
from pyramid.request import Request
from pyramid.response import Response
from pyramid.security import NO_PERMISSION_REQUIRED, forget, remember
from pyramid.session import SignedCookieSessionFactory
from pyramid_retry import RetryableException
from sqlalchemy.orm import Session

from authmw import Auth, AuthError, ConfigError
from authmw.pyramid import fresh_login_required
from tests.support.htmx import HTMX, assert_is_sent_to_sign_in
from tests.support.site import PASSWORD

PRINCIPALS = {
    "open": Everyone,
    "private": Authenticated,
    "own": "user:mira",
    "staff": "group:staff",
    "panel": "role:admin",
}


class Root:
    __acl__ = tuple((Allow, principal, name) for name, principal in PRINCIPALS.items())

    def __init__(self, request):
        self.request = request


def describe(request):
    user = request.identity
    return {"user": user and user.as_dict(), "id": request.authenticated_userid}


def bad(request):
    raise HTTPBadRequest


def sign_out(request):
    return HTTPSeeOther("/wiki/open", headers=forget(request))


def make_app(customise=lambda config: None):
    with Configurator(root_factory=Root) as config:
        config.include("authmw.pyramid")
        config.set_default_permission("granted to nobody")
        for name in PRINCIPALS:
            config.add_view(describe, name=name, permission=name, renderer="json")
        config.add_view(describe, name="unlisted", renderer="json")
        config.add_view(bad, name="bad", permission="open")
        config.add_view(lambda request: remember(request, 7), name="remember", permission="open")
        config.add_view(sign_out, name="forget", permission="open")
        customise(config)
        return config.make_wsgi_app()


@pytest.fixture
def site(make_site):
    return make_site(app=make_app(), admin_group="wardens")


def test_the_identity_is_the_user_row_or_none(site):
    mira = site.users.add("mira", PASSWORD)
    assert site.browser().seen("/open") == {"user": None, "id": None}
    assert site.signed_in().seen("/open") == {"user": mira.as_dict(), "id": mira.user_id}


@pytest.mark.parametrize(
    ("name", "account", "allowed"),
    [
        ("mira", {}, {"own"}),
        ("noor", {"groups": ["staff"]}, {"staff"}),
        ("noor", {"admin": True}, {"panel"}),
        ("noor", {"groups": ["wardens"]}, {"panel"}),
        ("group:staff", {"groups": ["admin", "role:admin", "user:mira"]}, set()),
    ],
)
def test_principals_open_their_views_and_the_rest_answer_403(site, name, account, allowed):
    site.users.add(name, PASSWORD, **account)
    browser = site.signed_in(name)
    for view in [*PRINCIPALS, "unlisted"]:
        browser.get(f"/wiki/{view}", status=200 if view in {"open", "private", *allowed} else 403)


def test_a_guest_is_sent_to_sign_in_by_path_alone(site):
    answer = site.browser().get("/wiki/staff?page=2", status=302)
    assert answer.headers["Location"] == "/wiki/auth/login?next=/wiki/staff%3Fpage%3D2"
    site.browser().head("/wiki/staff", status=302)
    site.browser().get("/wiki/staff", headers={"Accept": "application/json"}, status=401)


def test_other_client_errors_are_left_alone(site):
    site.browser().get("/wiki/nowhere", status=404)
    site.browser().get("/wiki/bad", status=400)


def own_forbidden_view(config):
    config.add_forbidden_view(lambda request: Response("Members only", status=403))


@pytest.mark.parametrize(
    "customise", [own_forbidden_view, lambda config: config.include(own_forbidden_view)]
)
def test_the_application_s_forbidden_view_wins_without_a_conflict(make_site, customise):
    site = make_site(app=make_app(customise))
    assert site.browser().get("/wiki/staff", status=403).text == "Members only"


def test_a_catch_all_exception_view_does_not_swallow_the_challenge(make_site):
    def catch_all(config):
        config.add_exception_view(lambda request: Response("Sorry", status=500))

    make_site(app=make_app(catch_all)).browser().get("/wiki/staff", status=302)


def test_remember_says_what_to_do_instead(site):
    with pytest.raises(AuthError, match="login_url"):
        site.browser().get("/wiki/remember")


def test_without_the_middleware_access_is_denied_and_the_error_says_why():
    with pytest.raises(ConfigError, match="egg:authmw"):
        webtest.TestApp(make_app(), {"REMOTE_USER": "mira"}).get("/private")


def test_a_sensitive_view_asks_for_a_recent_sign_in(make_site, clock):
    options = {"permission": "open", "renderer": "json", "decorator": fresh_login_required}
    site = make_site(app=make_app(lambda config: config.add_view(describe, "keys", **options)))
    mira = site.users.add("mira", PASSWORD)
    assert site.browser().get("/wiki/keys").location == "/wiki/auth/login?next=/wiki/keys"
    browser = site.signed_in()
    assert browser.seen("/keys")["id"] == mira.user_id
    clock.advance(minutes=15)
    assert browser.get("/wiki/keys").location == "/wiki/auth/login?next=/wiki/keys&reauth=1"


def load_member(request, user):
    return f"member {user.username}"


def show_identity(request):
    return [request.identity, request.authenticated_userid, request.is_authenticated]


@pytest.fixture
def make_own(make_site):
    """Build a site with mira, whose application has these settings and further JSON views."""

    def make(settings, *includes, app_cookies="", **views):
        def customise(config):
            config.add_settings(settings)
            for one in includes:
                config.include(one)
            for name, view in {"identity": show_identity, **views}.items():
                config.add_view(view, name, permission="open", renderer="json")

        site = make_site(app=make_app(customise), app_cookies=app_cookies)
        site.users.add("mira", PASSWORD, groups=["staff"], admin=True)
        return site

    return make


@pytest.mark.parametrize(
    "loader", [load_member, f"{__name__}.load_member", ".test_pyramid:load_member"]
)
def test_the_identity_is_what_the_loader_returns(make_own, loader):
    site = make_own({"authmw.user_loader": loader})
    user_id = site.users.find("mira").user_id
    assert site.signed_in().seen("/identity") == ["member mira", user_id, True]


def test_neither_function_is_called_for_a_guest(make_own):
    def never(request, user):
        raise AssertionError

    browser = make_own({"authmw.user_loader": never, "authmw.principals": never}).browser()
    assert browser.seen("/identity") == [None, None, False]
    browser.get("/wiki/private", status=302)


@pytest.mark.parametrize("nobody", [None, False])
def test_someone_whom_the_loader_does_not_know_is_anonymous_and_gets_403(make_own, nobody):
    def sensitive(config):
        config.add_view(bad, "keys", permission="open", decorator=fresh_login_required)

    settings = {
        "authmw.user_loader": lambda request, user: nobody,
        "authmw.principals": lambda request, identity: [Authenticated],
    }
    browser = make_own(settings, sensitive).signed_in()
    assert browser.seen("/identity") == [None, None, False]
    for view in ("private", "own", "staff", "panel", "keys"):
        browser.get(f"/wiki/{view}", status=403)


@pytest.mark.parametrize("wrap", [str, lambda one: [one], lambda one: iter([one])])
def test_the_application_s_principals_join_ours(make_own, wrap):
    class Resource:
        __acl__ = ((Allow, "member mira", "own"), (Allow, "group:staff", "ours"), (Allow, "m", "m"))

    def held(request):
        return [one for one in ("own", "ours", "m") if request.has_permission(one, Resource)]

    settings = {
        "authmw.user_loader": load_member,
        "authmw.principals": lambda request, identity: wrap(identity),
    }
    assert make_own(settings, held=held).signed_in().seen("/held") == ["own", "ours"]


def test_each_attempt_and_subrequest_loads_once_and_in_the_transaction(make_own):
    loaded = []

    def load(request, user):
        request.tm.get()  # raises outside a transaction
        loaded.append([request.environ["retry.attempt"], request.path_info])
        return loaded[-1]

    def flaky(request):
        if request.identity[0] == 0:
            raise RetryableException
        inner = request.copy_get()
        inner.path_info = "/identity"
        return [request.invoke_subrequest(inner).json[0], request.identity]

    settings = {"authmw.user_loader": load, "tm.manager_hook": "pyramid_tm.explicit_manager"}
    browser = make_own(settings, "pyramid_tm", "pyramid_retry", flaky=flaky).signed_in()
    assert browser.seen("/flaky") == [[1, "/identity"], [1, "/flaky"]]
    assert loaded == [[0, "/flaky"], [1, "/flaky"], [1, "/identity"]]


def test_a_blank_subrequest_has_no_user(make_own):
    def outer(request):
        return request.invoke_subrequest(Request.blank("/identity")).json

    browser = make_own({"authmw.user_loader": load_member}, outer=outer).signed_in()
    with pytest.raises(ConfigError, match="did not pass"):
        browser.get("/wiki/outer")


def test_a_loader_that_fails_grants_no_access_and_is_not_asked_again(make_own):
    calls = []

    def load(request, user):
        calls.append(request.identity)
        raise OSError

    def error_page(config):
        config.add_exception_view(show_identity, OSError, renderer="json")

    browser = make_own({"authmw.user_loader": load}, error_page).signed_in()
    assert browser.seen("/private") == [None, None, False]
    assert calls == [None]


@pytest.mark.parametrize("key", ["authmw.user_loader", "authmw.principals"])
@pytest.mark.parametrize("value", ["", "no.such.module", "json:nothing", "json", 7, bad])
def test_a_bad_setting_stops_the_start(key, value):
    with pytest.raises(ConfigurationError, match=f"{key} must be a function"):
        make_app(lambda config: config.add_settings({key: value}))


def test_a_policy_that_would_ignore_the_settings_stops_the_start():
    def customise(config):
        config.add_settings({"authmw.user_loader": load_member})
        config.set_security_policy(object())

    with pytest.raises(ConfigurationError, match="set_security_policy"):
        make_app(customise)


def test_a_misspelt_setting_is_reported_and_the_application_s_own_are_not(caplog):
    keys = ["userloader", "principal", "prefix", "public", "database_url", "secret", "users"]
    make_app(lambda config: config.add_settings({f"authmw.{key}": "x" for key in keys}))
    assert sorted(caplog.messages) == [
        "The setting authmw.principal has no effect. Did you mean authmw.principals?",
        "The setting authmw.userloader has no effect. Did you mean authmw.user_loader?",
    ]


@pytest.mark.parametrize("view", ["/leave", "/outer"])
def test_forget_signs_out_at_once(make_own, view):
    def outer(request):
        inner = request.copy_get()
        inner.path_info = "/leave"
        return request.invoke_subrequest(inner).json

    def leave(request):
        return [request.identity, forget(request), request.identity]

    site = make_own({"authmw.user_loader": load_member}, leave=leave, outer=outer)
    browser = site.signed_in()
    cookie = browser.cookie()
    assert browser.seen(view) == ["member mira", [], None]
    site.browser().get("/wiki/private", headers={"Cookie": cookie}, status=302)
    assert browser.seen("/leave") == [None, [], None]


def test_forget_leads_on_to_the_provider_s_sign_out(site, monkeypatch):
    assert site.browser().get("/wiki/forget").location == "http://localhost/wiki/open"
    monkeypatch.setattr(Auth, "sign_out", lambda self: "https://provider.example.test/out")
    assert site.browser().get("/wiki/forget").location == "https://provider.example.test/out"


@pytest.mark.parametrize(("app_cookies", "left"), [("session", ["bye"]), ("", ["private", "bye"])])
def test_forget_empties_a_session_that_belongs_to_the_user(make_own, app_cookies, left):
    def sessions(config):
        config.set_session_factory(SignedCookieSessionFactory("a secret"))

    views = {
        "keep": lambda request: request.session.flash("private"),
        "leave": lambda request: [forget(request), request.session.flash("bye")],
        "read": lambda request: request.session.pop_flash(),
    }
    browser = make_own({}, sessions, app_cookies=app_cookies, **views).signed_in()
    browser.get("/wiki/keep")
    browser.get("/wiki/leave")
    assert browser.seen("/read") == left


@pytest.mark.parametrize("database_kind", ["sqlite"])
@pytest.mark.parametrize("fails", [False, True])
def test_forget_does_not_wait_for_the_requests_own_transaction(make_own, database_url, fails):
    def leave(request):
        session = Session(engine)
        zope.sqlalchemy.register(session, "changed", request.tm)
        session.execute(sa.text("UPDATE authmw_users SET user_email = ''"))
        forget(request)
        if fails:
            raise ZeroDivisionError
        return request.identity

    engine = sa.create_engine(database_url, poolclass=sa.NullPool)
    site = make_own({"tm.manager_hook": "pyramid_tm.explicit_manager"}, "pyramid_tm", leave=leave)
    browser = site.signed_in()
    cookie = browser.cookie()
    if fails:
        with pytest.raises(ZeroDivisionError):
            browser.seen("/leave")
    else:
        assert (browser.seen("/leave"), browser.cookie()) == (None, None)
    site.browser().get("/wiki/private", headers={"Cookie": cookie}, status=302)


def test_htmx_is_sent_to_sign_in(site):
    assert_is_sent_to_sign_in(site.browser().get("/wiki/private", headers=HTMX, status="*"))


def test_a_response_that_needed_a_permission_is_not_stored(make_own):
    def unguarded(config):
        config.add_view(lambda request: Response(), "plain", permission=NO_PERMISSION_REQUIRED)

    browser = make_own({}, unguarded, quiet=lambda request: None).signed_in()
    assert browser.get("/wiki/quiet").headers["Cache-Control"] == "no-store"
    assert "Cache-Control" not in browser.get("/wiki/plain").headers


def error_page(config):
    config.add_exception_view(lambda request: Response(status=500), context=Exception)


@pytest.mark.fixed_database
@pytest.mark.parametrize("include", ["pyramid_tm", error_page])
def test_forget_drops_the_cookies_while_the_database_is_locked(make_own, locked, include):
    site = make_own({"tm.manager_hook": "pyramid_tm.explicit_manager"}, include)
    browser = site.signed_in(remember=True)
    with locked():
        browser.get("/wiki/forget", status=503).mustcontain("This browser is signed out")
    assert browser.who(path="/open") is None
