"""Permissions: in the user row, in rules, in Flask and Pyramid, in the panel and in tests."""

import flask
import pytest
from pyramid.authorization import Allow
from pyramid.config import Configurator

from authmw import ConfigError
from authmw.flask import login_required, permission_required
from authmw.testing import environ_for, login_as
from tests.support.fakes import Directory
from tests.support.site import MOUNT, PASSWORD
from tests.web.raw import call

pytestmark = pytest.mark.both_adapters

DECLARED = {"publish": "staff\nnight crew", "count": ["audit"], "blog.delete": "staff", "none": ""}


@pytest.fixture
def make_wiki(make_wiki):
    return lambda **more: make_wiki(permission=DECLARED, **more)


def test_every_row_has_the_permissions_of_its_groups(make_wiki, directory):
    rows = []
    site = make_wiki(before_login=lambda user, request: rows.append(user), admin_group="staff")
    browser = site.browser()
    rows.append(browser.sign_in_json("bo").json["user"])
    rows += [browser.seen()["user"], browser.get("/wiki/auth/me").json, site.users.find("bo")]
    rows += [*site.users.all(), directory.called("validate_session")[0][0]]
    assert {tuple(row["permissions"]) for row in rows} == {("blog.delete", "count", "publish")}
    assert site.signed_in().seen()["user"]["permissions"] == []


def test_a_rule_needs_the_permission_and_a_change_holds_at_once(make_wiki):
    rules = {"publish": "write:/posts /both", "count": "/both", "none": "/closed"}
    site = make_wiki(require_permission=rules, require_group={"audit": "/posts/audited"})
    mira, bo = site.signed_in(), site.signed_in("bo")
    assert call(site, "/posts", REQUEST_METHOD="PUT").status == 302
    assert call(site, "/posts").status == 200
    mira.put("/wiki/posts", status=403)
    site.users.add_to_group("mira", "night crew")
    mira.put("/wiki/posts", status=200)
    for browser, status in [(mira, 403), (bo, 200)]:
        browser.get("/wiki/both", status=status)
        browser.put("/wiki/posts/audited", status=status)
        browser.get("/wiki/auth/verify", headers={"X-Original-URI": "/both"}, status=status)
    site.users.promote("bo")
    bo.get("/wiki/closed", status=403)
    assert call(site, "/auth/verify", HTTP_X_ORIGINAL_URI="/open").status == 200


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"require_permission.publsh": "/a"}, "no permission 'publsh'. Did you mean 'publish'"),
        ({"require_permission.publish": ""}, "at least one path"),
        ({"require_permission.publish": "exact:/a"}, "only the setting public"),
        ({"permission.a b": "staff"}, "not a name of letters"),
        ({"permission.a": '"staff"', "require_permission.a": "/a"}, "without quotes"),
        ({"permission.a": "sta\aff"}, "in permission.a: "),
        ({"require_permission.plugin": "/a"}, "no permission 'plugin'"),
        ({"permissions.a": "staff"}, "Did you mean 'permission.a'"),
    ],
)
def test_a_mistake_stops_the_start(make_wiki, settings, message):
    with pytest.raises(ConfigError, match=message) as caught:
        make_wiki(**settings)
    assert len(caught.value.problems) == 1


def test_they_can_come_from_the_environment(make_site, directory, monkeypatch):
    monkeypatch.setenv("AUTHMW_PERMISSION_PUBLISH", "staff")
    monkeypatch.setenv("AUTHMW_REQUIRE_PERMISSION_PUBLISH", "/posts")
    site = make_site(method=directory)
    site.signed_in("sam").get("/wiki/posts", status=200)
    site.signed_in().get("/wiki/posts", status=403)


@pytest.mark.parametrize(
    "name", ["permission", "require_permission", "trusted_origins", "cookie_domain", "basic"]
)
def test_a_sites_own_method_keeps_its_name_and_settings(make_site, monkeypatch, name):
    monkeypatch.setenv(f"AUTHMW_{name.upper()}_STORE_PASSWORD", "true")
    site = make_site({f"{name}.label": "Ours"}, method=Directory(name))
    assert site.signed_in().seen()["user"]["permissions"] == []
    options = site.auth._services.chain.methods[name].options
    assert (options.label, options.store_password) == ("Ours", True)


def test_a_permission_may_be_called_plugin(make_wiki):
    site = make_wiki(**{"permission.plugin": "audit", "require_permission.plugin": "/a"})
    assert call(site, "/a").status == 302
    site.signed_in("aud").get("/wiki/a", status=200)


def test_a_method_whose_name_starts_alike_keeps_its_variables(make_site, monkeypatch):
    monkeypatch.setenv("AUTHMW_PERMISSION_DB_LABEL", "Ours")
    services = make_site(method=Directory("permission_db")).auth._services
    assert services.chain.methods["permission_db"].options.label == "Ours"
    assert services.settings.permission == {}


def test_an_alias_keeps_its_name_too(make_site):
    site = make_site({"permission.plugin": "db"}, method="permission")
    assert list(site.auth._services.chain.methods) == ["permission"]


@pytest.fixture
def app():
    app = flask.Flask(__name__)
    app.testing = True
    app.get("/publish", endpoint="a")(permission_required("publish")(lambda: "done"))
    app.get("/both", endpoint="b")(permission_required("publish", "count")(lambda: "done"))
    app.get("/typo", endpoint="c")(login_required(permission_required("publsh")(lambda: "done")))
    app.get("/bare-typo", endpoint="d")(permission_required("publsh")(lambda: "done"))
    return app


def test_flasks_decorator(make_wiki, app):
    site = make_wiki(app=app)
    people = [site.browser(), *map(site.signed_in, ["mira", "sam", "bo"])]
    for path, statuses in {"/publish": [302, 403, 200, 200], "/both": [302, 403, 403, 200]}.items():
        assert [one.get(MOUNT + path, status="*").status_int for one in people] == statuses
    for browser in (people[0], people[-1]):
        with pytest.raises(ConfigError, match="no permission 'publsh'"):
            browser.get("/wiki/bare-typo")
    with pytest.raises(TypeError, match="Name one permission"):
        permission_required(lambda: "the parentheses were left out")


def test_pyramids_principal(make_wiki):
    class Root:
        __acl__ = ((Allow, "permission:publish", "post"),)

    with Configurator(root_factory=lambda request: Root()) as config:
        config.include("authmw.pyramid")
        config.add_view(lambda request: "done", permission="post", renderer="string")
    site = make_wiki(app=config.make_wsgi_app())
    site.signed_in("sam").get("/wiki/", status=200)
    site.signed_in("aud").get("/wiki/", status=403)


def test_login_as_grants_them_through_the_least_powerful_group(make_wiki):
    site = make_wiki()
    browser = site.browser()

    def after(**options):
        user = login_as(browser, "noor", path="/wiki/", **options)
        assert browser.seen()["user"] == user.as_dict()
        return user.groups, user.permissions

    assert after(permissions="publish", groups=["a"]) == (("a", "night crew"), ("publish",))
    assert after(permissions=["count"]) == (("a", "audit"), ("count",))
    assert after() == (("a", "audit"), ("count",))
    assert after(permissions=["publish", "blog.delete"])[0] == ("a", "staff")
    assert after(permissions=[]) == (("a",), ())
    for name, message in {"publsh": "no permission", "none": "lists no group"}.items():
        with pytest.raises(ConfigError, match=message):
            after(permissions=[name])


def test_environ_for_grants_them(app):
    for permissions, status in [(["publish"], 200), ([], 403)]:
        environ = environ_for("mira", permissions=permissions)
        assert app.test_client().get("/publish", environ_overrides=environ).status_code == status


def test_the_panel_shows_them_with_their_groups(make_site):
    site = make_site(permission=DECLARED)
    root = site.users.add("root", PASSWORD, admin=True)
    noor = site.users.add("noor", groups=["staff", "night crew", "other"])
    admin = site.signed_in("root")
    heading = admin.get(f"/wiki/auth/admin/users/{noor.user_id}").html.find(
        "h2", string="Permissions"
    )
    rows = [[cell.text for cell in row(["th", "td"])] for row in heading.find_next("tbody")("tr")]
    assert rows == [["blog.delete", "staff"], ["publish", "night crew, staff"]]
    own_page = f"/wiki/auth/admin/users/{root.user_id}"
    assert "groups has a permission" in admin.get(own_page)
    assert "ermission" not in make_site().signed_in("root").get(own_page).html.main.text
