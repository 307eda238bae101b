import flask
import jinja2
import pytest
from flask.views import MethodView

from authmw import ConfigError
from authmw.flask import (
    current_auth,
    current_user,
    fresh_login_required,
    group_required,
    login_required,
)
from authmw.testing import environ_for
from tests.support.htmx import HTMX, assert_is_sent_to_sign_in
from tests.support.site import PASSWORD

TEMPLATES = {
    "who": "{{ current_user.username if current_user else 'guest' }} {{ current_auth.logout_url }}",
    "macros": "{% macro name() %}{{ current_user.username }}{% endmacro %}",
    "imported": "{% from 'macros' import name %}{{ name() }}",
    "bare": "{{ current_user }}",
}


@pytest.fixture
def app():
    app = flask.Flask(__name__)
    app.testing = True
    app.jinja_loader = jinja2.DictLoader(TEMPLATES)

    @app.get("/who")
    def who():
        user_id = current_user["user_id"]
        return {"is_in": bool(current_user), "id": user_id, "method": current_auth.method}

    @app.get("/template/<name>")
    def template(name):
        return flask.render_template(name, **flask.request.args)

    @app.get("/notes/<int:number>")
    @login_required
    def note(number):
        return f"note {number} of {current_user.username}"

    @app.get("/keys")
    @fresh_login_required
    def keys():
        return "keys"

    @app.get("/reports")
    @group_required("staff", "Zoë's  editors")
    def reports():
        return "reports"

    @app.get("/both")
    @group_required("staff")
    @group_required("auditors")
    def both():
        return "both"

    @app.get("/async")
    @login_required
    async def later():
        return f"later, {current_user.username}"

    class Drafts(MethodView):
        decorators = (login_required,)

        def get(self):
            return "drafts"

    app.add_url_rule("/drafts", view_func=Drafts.as_view("drafts"))
    return app


@pytest.fixture
def site(make_site, app):
    site = make_site(app=app)
    site.users.add("mira", PASSWORD)
    return site


def test_current_user_is_false_for_a_guest_and_the_row_once_signed_in(site):
    assert site.browser().seen("/who") == {"is_in": False, "id": 1, "method": None}
    mira = site.users.find("mira").user_id
    assert site.signed_in().seen("/who") == {"is_in": True, "id": mira, "method": "db"}


def test_templates_have_each_request_s_user_and_handle(site):
    assert site.browser().get("/wiki/template/who").text == "guest /wiki/auth/logout"
    assert site.signed_in().get("/wiki/template/who").text == "mira /wiki/auth/logout"
    assert site.browser().get("/wiki/template/who").text == "guest /wiki/auth/logout"


def test_an_imported_macro_does_not_keep_the_first_visitor(site):
    assert site.signed_in().get("/wiki/template/imported").text == "mira"
    assert site.browser().get("/wiki/template/imported").text == "Anonymous"


@pytest.mark.parametrize("source", ["argument", "context processor", "global"])
def test_the_application_s_own_template_variable_wins(site, app, source):
    own = {"current_user": "ours"}
    if source == "context processor":
        app.context_processor(lambda: own)
    elif source == "global":
        app.jinja_env.globals.update(own)
    query = own if source == "argument" else {}
    assert site.browser().get("/wiki/template/bare", query).text == "ours"


def test_a_template_renders_outside_a_request(app):
    with app.app_context():
        assert flask.render_template_string("{{ 'in' if current_user else 'out' }}") == "out"


@pytest.mark.parametrize(
    ("path", "text"),
    [("/notes/7", "note 7 of mira"), ("/async", "later, mira"), ("/drafts", "drafts")],
)
def test_login_required_leads_a_guest_through_the_form_to_the_view(site, path, text):
    answer = site.browser().get(f"/wiki{path}?q=a%26b", status=302)
    assert answer.headers["Location"] == f"/wiki/auth/login?next=/wiki{path}%3Fq%3Da%2526b"
    form = answer.follow().form
    form["username"], form["password"] = "mira", PASSWORD
    assert form.submit().follow().text == text


def test_a_test_may_give_a_guarded_view_the_user_alone():
    app = flask.Flask(__name__)
    app.get("/")(login_required(lambda: "passed"))
    given = {"authmw.user": environ_for("mira")["authmw.user"]}
    assert app.test_client().get("/", environ_base=given).text == "passed"


def test_a_guest_s_script_gets_401(site):
    answer = site.browser().get("/wiki/reports", headers={"Accept": "application/json"}, status=401)
    assert answer.json["error_msg"] == "LOGIN_REQUIRED"


@pytest.mark.parametrize(
    ("groups", "reports", "both"),
    [
        ([], 403, 403),
        (["Staff"], 403, 403),
        (["staff"], 200, 403),
        (["Zoë's editors"], 200, 403),
        (["auditors", "staff"], 200, 200),
    ],
)
def test_one_decorator_takes_any_of_its_groups_and_two_add_up(site, groups, reports, both):
    site.users.add("noor", PASSWORD, groups=groups, admin=True)
    browser = site.signed_in("noor")
    browser.get("/wiki/reports", status=reports)
    browser.get("/wiki/both", status=both)
    site.browser().get("/wiki/reports", status=302)


@pytest.mark.parametrize("arguments", [(), (["staff"],), (None,), (lambda: "a view",)])
def test_group_required_refuses_anything_but_names(arguments):
    with pytest.raises(TypeError, match="Name one group or more"):
        group_required(*arguments)


def test_a_blank_group_and_a_group_for_login_required_are_refused():
    with pytest.raises(ValueError, match="group's name"):
        group_required("staff", " ")
    with pytest.raises(TypeError, match="Expected a view function"):
        login_required("staff")


@pytest.mark.parametrize("path", ["/who", "/template/who", "/notes/7", "/reports", "/async"])
def test_without_the_middleware_access_is_denied_and_the_error_says_why(app, path):
    with pytest.raises(ConfigError, match=r"app\.wsgi_app = AuthMiddleware"):
        app.test_client().get(path, environ_base={"REMOTE_USER": "mira"})


def test_a_sensitive_view_asks_for_a_recent_sign_in(app, make_site, clock):
    site = make_site(app=app.wsgi_app)
    site.users.add("mira", PASSWORD)
    assert site.browser().get("/wiki/keys").location == "/wiki/auth/login?next=/wiki/keys"
    browser = site.signed_in()
    assert browser.get("/wiki/keys").text == "keys"
    clock.advance(minutes=15)
    assert browser.get("/wiki/keys").location == "/wiki/auth/login?next=/wiki/keys&reauth=1"


def test_htmx_is_sent_to_sign_in(site, clock):
    assert_is_sent_to_sign_in(site.browser().get("/wiki/notes/1", headers=HTMX, status="*"))
    browser = site.signed_in()
    clock.advance(minutes=16)
    assert_is_sent_to_sign_in(browser.get("/wiki/keys", headers=HTMX, status="*"), reauth="1")


def test_a_response_that_depends_on_the_user_is_not_stored(site):
    browser = site.signed_in()
    for path in ("drafts", "keys", "async", "template/who"):
        assert browser.get(f"/wiki/{path}").headers["Cache-Control"] == "no-store"
    assert "Cache-Control" not in browser.get("/wiki/template/macros").headers
    assert "Cache-Control" not in site.browser().get("/wiki/template/who").headers
