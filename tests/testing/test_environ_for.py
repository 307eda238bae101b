import flask
import pytest
import webtest

from authmw.flask import current_user, fresh_login_required, group_required
from authmw.testing import environ_for
from tests.support.site import echo


@pytest.fixture
def app():
    app = flask.Flask(__name__)
    app.get("/staff", endpoint="staff")(group_required("staff")(lambda: current_user.username))
    app.get("/keys", endpoint="keys")(fresh_login_required(lambda: "keys"))
    return app


@pytest.mark.wsgi_only
def test_environ_for_gives_what_the_middleware_does(site):
    browser, row = site.signed_in(), site.users.find("mira")
    made = webtest.TestApp(echo, extra_environ=environ_for(row)).get("/").json
    real = browser.seen()
    assert made.pop("csrf_token") != real.pop("csrf_token")
    assert made == real
    assert webtest.TestApp(echo, extra_environ=environ_for()).get("/").json == site.browser().seen()


def test_a_row_is_made_up_for_a_name(app, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = environ_for("Zoë", email="z@example.test", groups="staff", admin=True, source_id=7)
    with app.test_request_context(environ_base=keys):
        assert (current_user.username, current_user.user_email) == ("Zoë", "z@example.test")
        assert (current_user.groups, current_user.source_id) == (("staff",), "7")
        assert current_user.is_admin
    ids = [environ_for(name)["authmw.user"].user_id for name in ("Zoë", "zoë", "mira")]
    assert ids[0] == ids[1] != ids[2]
    assert not list(tmp_path.iterdir())


def test_the_handle_guards_views(app):
    def get(path, *user, **more):
        return app.test_client().get(path, environ_base=environ_for(*user, **more))

    assert get("/staff?a=1").location == "/auth/login?next=/staff%3Fa%3D1"
    assert get("/keys").location == "/auth/login?next=/keys"
    assert get("/staff", "mira").status_code == 403
    assert get("/staff", "mira", groups=["staff"]).text == "mira"
    assert get("/keys", "mira").text == "keys"


def test_signing_out_makes_a_guest_of_the_request(app):
    keys = environ_for("mira")
    with app.test_request_context(environ_base=keys):
        assert keys["authmw.auth"].sign_out() is None
        assert keys["authmw.auth"].method is None


@pytest.mark.parametrize(("user", "more"), [(7, {}), (object(), {}), (None, {"admin": True})])
def test_a_mistake_is_an_error(user, more):
    with pytest.raises(TypeError):
        environ_for(user, **more)


def test_a_display_name_and_attributes_are_as_a_real_row_has_them():
    row = environ_for("mira", display_name=" Mira  Holm", attributes={"rooms": (4,)})["authmw.user"]
    assert (row.display_name, row.attributes) == ("Mira Holm", {"rooms": [4]})
    with pytest.raises(TypeError, match="read-only"):
        row.attributes.clear()
    assert environ_for(row, attributes={})["authmw.user"].attributes == {}
