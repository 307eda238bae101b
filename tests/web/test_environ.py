"""What the application is told: the user row, REMOTE_USER and the handle."""

from datetime import timedelta
from wsgiref.util import shift_path_info

import pytest

from authmw import ANONYMOUS, Auth, Profile, User
from tests.support.site import PASSWORD, echo
from tests.web.raw import wsgi_text

pytestmark = pytest.mark.both_adapters

FIELDS = {"user_id", "username", "user_email", "user_type", "group_id", "groups", "is_admin"}
FIELDS |= {"source_id", "permissions", "display_name", "attributes"}


@pytest.fixture
def seen():
    """The environ of the application's latest request."""
    return {}


@pytest.fixture
def wiki(make_wiki, seen):
    def app(environ, start_response):
        seen.clear()
        seen.update(environ)
        if shift_path_info(environ) == "locked":
            return environ["authmw.auth"].challenge(environ, start_response)
        return echo(environ, start_response)

    return make_wiki(app=app, bypass="/static", admin_group="staff")


def test_the_row_is_read_only_by_key_or_attribute_and_holds_no_secret(wiki, seen):
    wiki.signed_in("sam").get("/wiki/about")
    user = seen["authmw.user"]
    assert isinstance(user, User)
    assert set(user) == set(user.as_dict()) == FIELDS
    assert user["username"] == user.username == "sam"
    assert seen.get("REMOTE_USER") == ("sam" if wiki.adapter == "wsgi" else None)
    assert (user.groups, user.is_admin) == (("staff",), True)
    with pytest.raises(TypeError):
        user["username"] = "mira"
    with pytest.raises(AttributeError):
        user.username = "mira"


@pytest.mark.parametrize("path", ["/wiki/about", "/wiki/static/a.css"])
def test_a_guest_is_false_whatever_came_in(wiki, seen, path):
    claimed = "REMOTE_USER" if wiki.adapter == "wsgi" else "HTTP_REMOTE_USER"
    wiki.browser(**{claimed: "mira", "authmw.user": "mira"}).get(path)
    user, auth = seen["authmw.user"], seen["authmw.auth"]
    assert not user
    assert (user.user_id, user.groups, user.is_admin) == (ANONYMOUS, (), False)
    assert "REMOTE_USER" not in seen
    assert (auth.csrf_token, auth.method, auth.age) == ("", None, None)


@pytest.mark.wsgi_only
def test_remote_user_is_a_wsgi_string_and_replaces_what_came_in(wiki, directory):
    directory.people["жоë"] = Profile("жоë")
    told = wiki.signed_in("жоë", REMOTE_USER="root").seen()
    assert (told["user"]["username"], told["remote_user"]) == ("жоë", wsgi_text("жоë"))


def test_the_handle_has_the_session_s_method_and_age(wiki, seen, clock):
    browser = wiki.signed_in()
    clock.advance(minutes=5)
    browser.get("/wiki/about")
    auth = seen["authmw.auth"]
    assert isinstance(auth, Auth)
    assert (auth.method, auth.age) == ("foo", timedelta(minutes=5))
    clock.advance(minutes=-6)
    assert auth.age == timedelta(0)


def test_the_handle_s_urls_hold_after_the_application_has_routed(wiki, seen):
    wiki.browser().get("/wiki/notes/1?a=b")
    auth = seen["authmw.auth"]
    assert auth.login_url() == "/wiki/auth/login?next=/wiki/notes/1%3Fa%3Db"
    assert auth.login_url("/wiki/x") == "/wiki/auth/login?next=/wiki/x"
    assert auth.login_url("//other.test") == auth.login_url("") == "/wiki/auth/login"
    assert auth.logout_url == "/wiki/auth/logout"


def test_the_csrf_token_is_the_session_s_own_and_does_not_give_the_cookie_away(wiki):
    browser = wiki.signed_in()
    token = browser.seen()["csrf_token"]
    assert token == browser.seen()["csrf_token"] != wiki.signed_in().seen()["csrf_token"]
    assert token not in browser.cookie()
    assert browser.cookie().partition("=")[2].partition(".")[0] not in token


def test_challenge_sends_a_guest_to_sign_in_and_refuses_anyone_else(wiki):
    browser = wiki.browser()
    browser.get("/wiki/locked/1", xhr=True, status=401)
    form = browser.get("/wiki/locked/1", status=302).follow().form
    form["username"], form["password"] = "mira", PASSWORD
    assert form.submit().headers["Location"] == "/wiki/locked/1"
    browser.get("/wiki/locked/1", status=403)
