import pytest
import webtest
from pyramid.authorization import Allow, Authenticated, Everyone
from pyramid.config import Configurator
from pyramid.httpexceptions import HTTPBadRequest
from pyramid.response import Response
from pyramid.security import forget, remember

from authmw import AuthError, ConfigError
from authmw.pyramid import fresh_login_required
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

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


def make_app(customise=lambda config: None):
    with Configurator(root_factory=Root) as config:
        config.include("authmw.pyramid")
        config.set_default_permission("granted to nobody")
        for name in PRINCIPALS:
            config.add_view(describe, name=name, permission=name, renderer="json")
        config.add_view(describe, name="unlisted", renderer="json")
        config.add_view(bad, name="bad", permission="open")
        config.add_view(lambda request: remember(request, 7), name="remember", permission="open")
        config.add_view(lambda request: forget(request), name="forget", permission="open")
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


@pytest.mark.parametrize(("view", "remedy"), [("remember", "login_url"), ("forget", "logout_url")])
def test_remember_and_forget_say_what_to_do_instead(site, view, remedy):
    with pytest.raises(AuthError, match=remedy):
        site.browser().get(f"/wiki/{view}")


def test_without_the_middleware_nobody_gets_in_and_the_error_says_why():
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
