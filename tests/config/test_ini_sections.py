"""The command line finds the settings that real PasteDeploy gives the filter."""

from pathlib import Path

import pytest
from paste.deploy import loadapp
from pyramid.paster import get_appsettings

from authmw import ConfigError, middleware
from authmw.config.inifile import read_ini, restore_shadowed
from tests.config.probe import OLD, printed

EXAMPLES = Path(__file__).parents[2] / "examples"

USE_APP = f"use = call:{__name__}:make_app"
SITE = f"[app:site]\n{USE_APP}\n"
MAIN = f"[app:main]\n{USE_APP}\n"
AUTH = "[filter:auth]\nuse = egg:authmw\ndatabase_url = sqlite:///%(here)s/auth.db\n"
UNUSED = "[filter:unused]\nuse = egg:authmw\nsite_name = Unused\n"
WRAPPED = f"{MAIN}filter-with = auth\n"
INCLUDING = f"{WRAPPED}[filter:auth]\nuse = config:conf/base.ini#auth\n"

# Each has app.ini, and then conf/base.ini if it needs one.
LAYOUTS = {
    "filter-with": [WRAPPED + AUTH + UNUSED],
    "a pipeline": [f"[pipeline:main]\npipeline = egg:Paste#gzip auth\n site\n{SITE}{AUTH}{UNUSED}"],
    "a composite": [
        f"[composite:main]\nuse = egg:Paste#urlmap\n/ = site\n/open = open\n[app:open]\n{USE_APP}\n"
        f"{SITE}filter-with = auth\n{AUTH}{UNUSED}"
    ],
    "filter-app": [f"[filter-app:main]\nuse = egg:authmw#main\nnext = site\npublic = /a\n{SITE}"],
    "filter-app on a filter": [
        f"[filter-app:main]\nuse = auth\nnext = site\nbypass = /a\n{SITE}{AUTH}"
    ],
    "a filter's filter": [
        f"{MAIN}filter-with = zip\n[filter:zip]\nuse = egg:Paste#gzip\nfilter-with = auth\n"
        f"{AUTH}{UNUSED}"
    ],
    "a factory": [
        f"{WRAPPED}[filter:auth]\npaste.filter_app_factory = authmw.middleware:paste_filter\n"
        "public = /a"
    ],
    "no section": [f"{MAIN}filter-with = egg:authmw\n{UNUSED}"],
    "an included filter": [f"{INCLUDING}public = /over", f"{AUTH}public = /a\nbypass = /b"],
    "filter-with another file": [f"{MAIN}filter-with = config:conf/base.ini#auth\n{UNUSED}", AUTH],
    "an included application": ["[app:main]\nuse = config:%(here)s/conf/base.ini", WRAPPED + AUTH],
    "an escaped path": ["[app:main]\nuse = config://%(here)s/con%%66/base.ini", WRAPPED + AUTH],
    "a composite of files": [
        "[composite:main]\nuse = egg:Paste#urlmap\n/ = config:conf/base.ini#site",
        f"{SITE}filter-with = auth\n{AUTH}",
    ],
    "an override that is lost": [
        f"{MAIN}filter-with = more\n[filter:more]\nuse = auth\npublic = /a\n"
        f"{AUTH}filter-with = egg:Paste#gzip"
    ],
    "inherited defaults": [
        f"[DEFAULT]\ntop = %(here)s\nboth = /top\n{INCLUDING}",
        f"[DEFAULT]\nboth = /base\n{AUTH}site_name = %(top)s\npublic = %(both)s\nget bypass = both",
    ],
    "set and get": [
        f"[DEFAULT]\narea = /default\n{WRAPPED}set area = /set\n"
        f"{AUTH}get public = area\nbypass = %(area)s"
    ],
    "set for an included file": [
        f"{INCLUDING}set team = %(db)s-team",
        f"{AUTH}admin_group = %(team)s",
    ],
    "a variable": [f"{WRAPPED}{AUTH}site_name = %(db)s\nget admin_group = db"],
    "a variable and a default": [
        f"[DEFAULT]\ndb = file\n{WRAPPED}{AUTH}site_name = %(db)s\nget admin_group = db"
    ],
    "a variable that picks a file": [f"{MAIN}filter-with = config:%(folder)s/base.ini#auth", AUTH],
}
VARIABLES = {"db": "given", "folder": "conf"}


def make_app(global_conf, **settings):
    return make_app


@pytest.fixture
def save(tmp_path):
    def write(*texts):
        (tmp_path / "conf").mkdir()
        for name, text in zip(("app.ini", "conf/base.ini"), texts, strict=False):
            (tmp_path / name).write_text(text)
        return str(tmp_path / "app.ini")

    return write


@pytest.fixture
def served(monkeypatch):
    """Return what PasteDeploy passes to the filter, as its shared and its own settings."""
    calls = []

    def record(app, global_conf, /, **settings):
        calls.append((global_conf, settings))
        return app

    monkeypatch.setattr(middleware, "paste_filter", record)

    def load(address):
        loadapp(f"config:{address}", global_conf=dict(VARIABLES))
        (call,) = calls
        return call

    return load


@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_reads_what_paste_deploy_passes(save, served, layout):
    ini = save(*LAYOUTS[layout])
    shared, own = served(ini)
    assert read_ini(ini, VARIABLES) == own == restore_shadowed(shared, own)
    assert read_ini(f"config:{ini}#main", VARIABLES) == own


RULES = "require_login = /\nldap.start_tls = true\nhtpasswd.file = %(here)s/users\n"
HIDING = "[DEFAULT]\nrequire_login = /else\nldap.start_tls = false\nhtpasswd.file = else\n"


@pytest.mark.parametrize(
    "texts",
    [
        [HIDING + INCLUDING, AUTH + RULES],
        [INCLUDING, HIDING + AUTH + RULES],
        [f"{HIDING}{MAIN}filter-with = config:conf/base.ini#auth", AUTH + RULES],
        [f"{HIDING}[app:main]\nuse = config:conf/base.ini", WRAPPED + AUTH + RULES],
        [f"{INCLUDING}set require_login = /else\nset ldap.start_tls = false", AUTH + RULES],
    ],
)
def test_a_setting_that_is_hidden_in_an_included_file_is_restored(save, served, tmp_path, texts):
    ini = save(*texts)
    shared, own = served(ini)
    assert "require_login" not in own
    assert (
        restore_shadowed(shared, own)
        == read_ini(ini)
        == {
            "database_url": f"sqlite:///{tmp_path}/conf/auth.db",
            "require_login": "/",
            "ldap.start_tls": "true",
            "htpasswd.file": f"{tmp_path}/conf/users",
        }
    )


def test_what_only_the_application_needs_may_be_missing(save):
    text = "[DEFAULT]\nport = %(http_port)s\n[app:main]\nuse = config:%(gone)s\nset a = 5%\n"
    assert read_ini(save(f"{text}filter-with = auth\n{AUTH}")).keys() == {"database_url"}


def test_one_of_two_is_chosen_by_its_own_name_or_its_applications(save):
    ini = save(
        f"[composite:main]\nuse = egg:Paste#urlmap\n/ = site\n/b = other\n"
        f"{SITE}filter-with = auth\n"
        f"[app:other]\n{USE_APP}\nfilter-with = config:conf/base.ini#unused\n{AUTH}",
        UNUSED,
    )
    with pytest.raises(ConfigError, match=r"more than once.*app.ini#auth or .*app.ini#unused"):
        read_ini(ini)
    assert read_ini(f"{ini}#other") == read_ini(f"{ini}#unused") == {"site_name": "Unused"}


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ([INCLUDING.replace("use = config", "USE = config"), AUTH], "write USE in lower case"),
        ([INCLUDING], "cannot read .*base.ini"),
        ([INCLUDING, UNUSED], r"base.ini has no section \[filter:auth\]"),
        ([INCLUDING, "[filter:auth]\nuse = config:../app.ini#auth"], "use each other"),
        ([f"{INCLUDING}  secret = {OLD}", AUTH], "remove the indent from the line after use"),
        ([INCLUDING, f"{AUTH}{OLD}"], "base.ini, line 4"),
        ([f"{AUTH}secret = {OLD}%(db)s"], "secret: it needs the variable db"),
        ([f"{AUTH}get public = area"], "public: it needs the variable area"),
        ([f"{INCLUDING}set db = %(gone)s", f"{AUTH}public = %(db)s"], "needs the variable gone"),
    ],
)
def test_an_error_is_named_without_a_secret(save, texts, cause):
    with pytest.raises(ConfigError, match=cause) as raised:
        read_ini(save(*texts))
    assert OLD not in printed(raised.value)


@pytest.mark.parametrize("ini", sorted(EXAMPLES.rglob("*.ini")), ids=lambda ini: ini.name)
def test_the_examples_use_filter_with(ini):
    assert "filter-with = auth" in ini.read_text()
    assert "[pipeline:" not in ini.read_text()


def test_other_tools_still_find_the_applications_settings(tmp_path):
    text = (EXAMPLES / "pyramid/app.ini").read_text()
    own = f"{USE_APP}\nsqlalchemy.url = sqlite://"
    (ini := tmp_path / "app.ini").write_text(text.replace("use = call:app:main", own))
    assert get_appsettings(str(ini))["sqlalchemy.url"] == "sqlite://"
