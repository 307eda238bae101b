"""Features from other packages, found through the entry point group `authmw.features`."""

import shutil
import sys
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import pytest
from click.testing import CliRunner

from authmw import ConfigError, LoginResult, Plugin, setting
from authmw.app import discovery
from authmw.cli import main
from authmw.core.cleanup import BATCH
from authmw.features.contract import Feature
from authmw.web import Reply, Section
from tests.support.actions import AUTH, press
from tests.support.fakes import Directory
from tests.support.packages import announce
from tests.support.site import PASSWORD, SAME_ORIGIN

PACKAGE = "authmw_greeting"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a package as pip would. Each keyword is an entry point, or a class for one."""

    def install(**points):
        folder = tmp_path / "site-packages"
        shutil.copytree(Path(__file__).with_name("greeting"), folder / PACKAGE)
        lines = [f"greeting = {PACKAGE}:GreetingFeature"]
        for name, target in points.items():
            if isinstance(target, type):
                monkeypatch.setitem(globals(), f"_{name}", target)
                target = f"{__name__}:_{name}"
            lines.append(f"{name} = {target}")
        announce(monkeypatch, folder, PACKAGE, lines)

    monkeypatch.setattr(main, "commands", dict(main.commands))
    yield install
    sys.modules.pop(PACKAGE, None)


def feature(**members):
    return type("Extra", (Feature,), {"name": "extra", **members})


def problems_of(make_site, settings=None, **more):
    with pytest.raises(ConfigError) as raised:
        make_site(settings, **more)
    return list(raised.value.problems)


def with_mira(site, **more):
    site.users.add("mira", PASSWORD, **more)
    return site.signed_in()


def test_it_adds_a_route_a_setting_and_a_section_of_the_account_page(install, make_site):
    install()
    browser = with_mira(make_site({"greeting.word": "Ahoy"}, features="greeting"))
    page = browser.get(f"{AUTH}/account").click("Your greeting")
    assert page.html.find(id="greeting").text == "Ahoy, mira."
    assert "You waved." in press(page, "wave").follow()


def test_its_route_is_guarded(install, make_site):
    install()
    site = make_site(features="greeting")
    assert "/auth/login" in site.browser().get(f"{AUTH}/account/greeting", status=302).location
    foreign = {"Sec-Fetch-Site": "cross-site"}
    with_mira(site).post(f"{AUTH}/account/greeting", headers=foreign, status=403)


def test_the_environment_switches_it_on_and_gives_its_setting(install, make_site, monkeypatch):
    install()
    monkeypatch.setenv("AUTHMW_FEATURES", "greeting")
    monkeypatch.setenv("AUTHMW_GREETING_WORD", "Moin")
    site = make_site(features=None)
    assert "Moin, mira." in with_mira(site).get(f"{AUTH}/account/greeting")
    assert site.auth._runtime.config.warnings() == []


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"greeting.word": "HEY"}, "greeting.word: do not shout."),
        ({"greeting.wrd": "Hi"}, "greeting.wrd: no such setting. Did you mean 'greeting.word'?"),
        (
            {"features": "greting"},
            "features: there is no feature 'greting'. Did you mean 'greeting'.",
        ),
    ],
)
def test_a_mistake_in_its_settings_stops_the_start(install, make_site, settings, problem):
    install()
    assert problems_of(make_site, {"features": "greeting", **settings}) == [problem]


def test_a_required_setting_is_asked_for(install, make_site):
    @dataclass
    class Settings:
        key: str = setting(help="It opens the door.")

    install(extra=feature(Settings=Settings, problems=lambda self: [self.settings.key]))
    assert problems_of(make_site, features="extra") == ["extra.key: required. It opens the door."]


def test_while_it_is_off_it_is_not_imported_and_a_method_may_have_its_name(install, make_site):
    class Greeting(Plugin):
        def login(self, username, password, request):
            return LoginResult.unknown_user()

    install(broken="no_such_module:Feature")
    with_mira(make_site(method=["db", Greeting])).get(f"{AUTH}/account/greeting", status=404)
    assert PACKAGE not in sys.modules
    [problem] = problems_of(make_site, method=[Greeting], features="greeting")
    assert problem == "method: authmw uses the name greeting. Give the method another."


@pytest.mark.parametrize(
    ("target", "problem"),
    [
        ("no_such_module:Feature", "features: extra cannot be loaded: ModuleNotFoundError"),
        ("json:loads", "features: extra must be a subclass of Feature"),
        (f"{PACKAGE}:GreetingFeature", "features: extra must be a subclass of Feature"),
        (feature(requires=("nothing",)), "features: there is no feature 'nothing'."),
        (
            feature(libraries=("no_such.module",)),
            "features: extra needs the module no_such.module.",
        ),
        (feature(requires="totp"), "features: extra must have a tuple as its requires."),
        (feature(Settings=dict), "features: extra must have a dataclass as its Settings."),
    ],
)
def test_one_that_cannot_work_stops_the_start(install, make_site, target, problem):
    install(extra=target)
    [found] = problems_of(make_site, features="extra")
    assert found.startswith(problem)


@pytest.mark.parametrize(
    ("register", "problem"),
    [
        (lambda web: web.routes({"/login": {"GET": print}}, access="raw"), "the route /login"),
        (lambda web: web.credential("Bearer", print), "the Authorization scheme Bearer"),
        (lambda web: web.routes({"/x": {"DELETE": print}}, access="user"), "POST, not DELETE"),
        (lambda web: web.routes({"/x": {"PUT": print}}, access="guest"), "POST, not PUT"),
        (lambda web: web.routes({"/x": {"GET": print}}, access="admins"), "not 'admins'"),
        (
            lambda web: web.routes({"/admin/users/2": {"GET": print}}, access="guest"),
            "must be admin",
        ),
        (lambda web: web.section("acount", print), "not 'acount'"),
        (lambda web: web.routes({"x": {"GET": print}}, access="user"), "'x' is not a path"),
    ],
)
def test_a_clash_or_an_unsafe_route_stops_the_start(install, make_site, register, problem):
    install(extra=feature(register=staticmethod(register)))
    [found] = problems_of(make_site, features="tokens extra")
    assert found.startswith("features: extra: ")
    assert problem in found


@pytest.mark.parametrize("name", ["tokens", "account"])
def test_it_cannot_replace_a_built_in_feature(install, make_site, name):
    install(**{name: "no_such_module:Feature"})
    with_mira(make_site(features="tokens")).get(f"{AUTH}/account/tokens", status=200)


@pytest.mark.parametrize("name", ["mfa", "login", "admin_people", "smtp"])
def test_only_optional_features_can_be_named(install, make_site, name):
    install(**{name: feature(name=name)})
    [problem] = problems_of(make_site, features=name)
    assert problem.startswith(f"features: there is no feature {name!r}.")


def test_the_features_that_it_requires_come_with_it(install, make_site):
    install(extra=feature(requires=("tokens", "greeting")))
    site = make_site(features="extra")
    page = with_mira(site).get(f"{AUTH}/account").text
    assert page.index("/account/tokens") < page.index("/account/greeting")
    assert site.auth._services.settings.features == ("tokens", "extra", "greeting")


def test_it_adds_a_tab_and_a_section_to_the_control_panel(install, make_site, tmp_path):
    def register(self, web):
        web.routes({"/admin/x": {"GET": lambda request: Reply.json(200, "x")}}, access="admin")
        web.panel_tab("/admin/x", "Extra tab")
        web.section("admin_user", lambda request, shown: Section("x.html", {"of": shown.username}))

    (tmp_path / "templates").mkdir()
    (tmp_path / "templates/x.html").write_text("<p>More about {{ part.given.of }}</p>")
    install(extra=feature(register=register, folder=tmp_path))
    site = make_site(features="extra")
    admin, noor = with_mira(site, admin=True), site.users.add("noor", PASSWORD)
    page = admin.get(f"{AUTH}/admin/users/{noor.user_id}")
    assert "More about noor" in page
    assert page.click("Extra tab").json == "x"
    site.signed_in("noor").get(f"{AUTH}/admin/x", status=403)


def test_it_is_started_and_takes_part_in_the_cleanup(install, make_site, clock):
    calls = []

    def clean_up(self, connection, now, limit):
        calls.append((connection.exec_driver_sql("SELECT 1").scalar(), now, limit))
        return 0

    install(extra=feature(on_start=lambda self: calls.append("started"), clean_up=clean_up))
    with_mira(make_site(features="extra"))
    assert calls == ["started", (1, clock.now, BATCH)]


def test_its_command_is_offered_even_beside_a_broken_feature(install):
    install(broken="no_such_module:Feature")
    result = CliRunner().invoke(main, ["greet"])
    assert (result.exit_code, result.stdout) == (0, "Hello from the command line.\n")
    assert "broken's commands are left out" in result.stderr
    assert "Say hello." in CliRunner().invoke(main, ["--help"]).stdout


def test_a_built_in_command_imports_no_outside_feature(install):
    install()
    assert "API tokens" in CliRunner().invoke(main, ["token", "--help"]).stdout
    assert PACKAGE not in sys.modules


def test_a_setting_of_a_feature_that_is_off_is_explained(install, make_site):
    install()
    [problem] = problems_of(make_site, {"greeting.word": "Hi"})
    assert problem == "greeting.word: no such setting, unless `features` names its feature."


def test_a_mistake_in_its_template_stops_the_start(install, make_site, tmp_path):
    install()
    (tmp_path / "site-packages" / PACKAGE / "templates/greeting.html").write_text("{% if %}")
    [problem] = problems_of(make_site, features="greeting")
    assert problem.startswith("features: greeting.html, line 1: ")


@pytest.mark.parametrize(("path", "status"), [("/account", 1), ("/account/mine", 0)])
def test_check_finds_a_clash_of_routes(install, make_site, database_url, tmp_path, path, status):
    def register(self, web):
        web.routes({path: {"GET": print}}, access="user")

    install(extra=feature(register=register))
    make_site(secret="s" * 32)
    settings = f"database_url = {database_url}\nsecret = {'s' * 32}\nfeatures = extra\n"
    (ini := tmp_path / "site.ini").write_text(f"[filter:auth]\nuse = egg:authmw\n{settings}")
    result = CliRunner().invoke(main, ["-c", str(ini), "check"])
    is_reported = "problem: features: extra: another feature has the route" in result.stdout
    assert (is_reported, result.exit_code) == (bool(status), status)


def test_a_copy_of_authmw_without_package_metadata_has_its_features(make_site, monkeypatch):
    installed = discovery.built_in()
    monkeypatch.setattr(discovery, "entry_points", lambda group: [])
    discovery.built_in.cache_clear()
    assert discovery.built_in() == installed
    with_mira(make_site(features="tokens")).get(f"{AUTH}/account/tokens", status=200)


def test_its_section_on_a_users_page_gets_the_row(install, make_site, tmp_path):
    def register(self, web):
        web.user_section(lambda request, user: Section("x.html", {"user": user}))

    (tmp_path / "templates").mkdir()
    (tmp_path / "templates/x.html").write_text("May {{ part.given.user.permissions[0] }}")
    install(extra=feature(register=register, folder=tmp_path))
    site = make_site(features="extra", permission={"publish": "staff"})
    admin, noor = with_mira(site, admin=True), site.users.add("noor", groups=["staff"])
    assert "May publish" in admin.get(f"{AUTH}/admin/users/{noor.user_id}")


@pytest.mark.parametrize(
    ("needs", "problem"),
    [(False, "needs_base_url = needs_mail = True"), (True, "lacks the message MAIL_EXTRA")],
)
def test_links_that_could_not_be_sent_stop_the_start(install, make_site, needs, problem):
    def register(self, web):
        self.links("/extra", mail="EXTRA", lifetime=timedelta(hours=1))

    install(extra=feature(register=register, needs_base_url=needs, needs_mail=needs))
    assert problem in problems_of(make_site, features="extra")[0]


@pytest.fixture
def door(install, make_site):
    """A site whose feature signs in whoever is named, and has links for a GET to misuse."""

    def register(self, web):
        links = self.links("/use", mail="RESET", lifetime=timedelta(hours=1))
        pages = {
            "/door": lambda request: self.sign_in(request, self.users.find("mira")),
            "/send": lambda request: links.send(request, "mira@example.test") or Reply.json(200, 1),
            "/use": lambda request: Reply.json(200, bool(links.use(request))),
        }
        web.routes({to: {"GET": one, "POST": one} for to, one in pages.items()}, access="guest")

    def make(**settings):
        site = make_site(features="extra totp", **settings)
        site.users.add("mira", None, "mira@example.test")
        return site

    install(extra=feature(register=register, needs_base_url=True, needs_mail=True))
    return make


@pytest.mark.parametrize(
    ("settings", "change", "location"),
    [
        ({}, lambda users: None, "/wiki/"),
        ({"require_mfa": "everyone"}, lambda users: None, f"{AUTH}/mfa?next=/wiki/"),
        ({}, lambda users: users.deactivate("mira"), None),
        ({}, lambda users: users.link("mira", "foo"), None),
        ({"method": [Directory()]}, lambda users: None, None),
        ({"before_login": lambda user, request: "No."}, lambda users: None, None),
    ],
)
def test_it_signs_in_only_local_accounts_under_the_usual_checks(door, settings, change, location):
    site = door(**settings)
    change(site.users)
    browser = site.browser()
    reply = browser.post(f"{AUTH}/door", headers=SAME_ORIGIN, status=303 if location else 403)
    assert reply.location == location
    assert browser.who() == ("mira" if location == "/wiki/" else None)


def test_a_get_signs_nobody_in_and_neither_sends_nor_uses_a_link(door):
    browser = (site := door()).browser()
    browser.post(f"{AUTH}/send", headers=SAME_ORIGIN)
    link = site.inbox.link()
    for path in (f"{AUTH}/door", f"{AUTH}/send", link):
        browser.get(path, status=405)
    assert [browser.post(link, headers=SAME_ORIGIN).json for _ in range(2)] == [True, False]
    assert (browser.who(), site.inbox.take()) == (None, [])
