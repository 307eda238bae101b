"""The PasteDeploy filter, and the command line's reading of the same file."""

import time

import pytest
from paste.deploy import loadfilter

from authmw import ConfigError
from authmw.config.inifile import read_ini
from tests.config.probe import NEW, OLD, printed
from tests.support.site import PASSWORD, Browser, echo

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]

FILTER = "[filter:auth]\nuse = egg:authmw\ndatabase_url = sqlite:///%(here)s/auth.db\n"


@pytest.fixture
def ini(tmp_path):
    return tmp_path / "app.ini"


@pytest.fixture
def load(ini):
    """Save the text, and return a browser on the site that PasteDeploy makes of it."""
    made = []

    def start(text, **variables):
        ini.write_text(text)
        made.append(loadfilter(f"config:{ini}", name="auth", global_conf=variables)(echo))
        return Browser(made[-1])

    yield start
    for auth in made:
        auth.close()


def test_comments_and_continued_lines(load, ini):
    browser = load(
        f"{FILTER}; closed by default\nrequire_login = /\n"
        "public =\n    /about\n    # /drafts\n\n    /news\nrequire_group.Staff: /news/inside\n"
    )
    paths = {"/": 302, "/about": 200, "/drafts": 302, "/news": 200, "/news/inside": 302}
    assert {path: browser.get(f"/wiki{path}").status_int for path in paths} == paths
    assert read_ini(str(ini)) == {
        "database_url": f"sqlite:///{ini.parent}/auth.db",
        "require_login": "/",
        "public": "\n/about\n\n/news",
        "require_group.Staff": "/news/inside",
    }


def test_secrets_go_one_to_a_line(load, make_site):
    site = make_site(secret=OLD, clock=time)  # the same as the ini's
    site.users.add("mira", PASSWORD)
    browser = load(f"{FILTER}secret =\n    {NEW}\n    {OLD}\n")
    assert browser.who(headers={"Cookie": site.signed_in().cookie()}) == "mira"


def test_a_doubled_percent_sign_is_one_and_braces_are_kept(load, ini):
    browser = load(f"{FILTER}site_name = 100%% {{username}}\n")
    browser.get("/wiki/auth/login").mustcontain("100% {username}")
    assert read_ini(str(ini))["site_name"] == "100% {username}"


def test_default_keys_are_variables_and_not_settings(load, ini):
    defaults = "[DEFAULT]\ndebug_path = /a/debug\npublic = /a\narea = /a\n"
    browser = load(f"{defaults}{FILTER}require_login = %(area)s\nget bypass = debug_path\n")
    assert [browser.get(f"/wiki/a/{end}").status_int for end in ("b", "debug")] == [302, 200]
    assert read_ini(str(ini)).keys() == {"database_url", "require_login", "bypass"}


def test_a_default_does_not_hide_the_filters_own_setting(load, ini):
    load(f"[DEFAULT]\nrequire_login = /else\n{FILTER}require_login = /\n").get("/wiki/", status=302)
    assert read_ini(str(ini))["require_login"] == "/"


def test_a_variable_from_the_servers_command_line_does_not_hide_the_filters_setting(load):
    load(f"{FILTER}require_login = /\n", require_login="/else").get("/wiki/", status=302)


def test_a_hidden_setting_that_cannot_be_traced_is_an_error(load):
    twin = FILTER.replace("filter:auth", "filter:twin")
    with pytest.raises(ConfigError, match=r"require_login: set in \[DEFAULT\]"):
        load(f"[DEFAULT]\nrequire_login = /a\n{FILTER}require_login = /\n{twin}")


def test_a_filter_may_build_on_another(load, ini):
    base = FILTER.replace("filter:auth", "filter:base")
    browser = load(f"{base}require_login = /\n[filter:auth]\nuse = base\npublic = /about\n")
    assert [browser.get(f"/wiki{path}").status_int for path in ("/", "/about")] == [302, 200]
    assert read_ini(f"{ini}#auth").keys() == {"database_url", "require_login", "public"}
    with pytest.raises(ConfigError, match="more than once"):
        read_ini(str(ini))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("cookie_secure = flase", "cookie_secure: expected auto, true or false"),
        ("cookie_secure = false ; dev", "cookie_secure: expected auto, true or false"),
        ("admin_group = admins # ours", "admin_group: expected one line"),
        ("  require_login = /", "database_url: its value runs on into require_login"),
        ("site_name = Wiki\n\trequire_login = /", "runs on into require_login"),
        ("site_name = Wiki\n require_login: /", "runs on into require_login"),
        ("site_name = Wiki\n require_group.night staff = /", "into require_group.night staff"),
        ("site_name = Wiki\n Require_Login = /", "site_name: expected one line"),
        ("method = db\n db.link_existing = true", "runs on into db.link_existing"),
    ],
)
def test_a_mistake_of_ini_syntax_is_named(load, lines, message):
    with pytest.raises(ConfigError, match=message):
        load(f"{FILTER}{lines}\n")


def test_a_class_on_a_continued_line_is_not_taken_for_a_setting(load):
    browser = load(f"{FILTER}method =\n  db\n  tests.config.probe:Probe\nprobe.tries = 2\n")
    browser.sign_in(status=401)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[filter:auth]\nUSE = egg:authmw", "write USE in lower case"),
        ('[filter:auth]\nuse = "egg:authmw"', "without quotes or a comment"),
        ("[filter:auth]\nuse = egg:authmw ; sign-in", "without quotes or a comment"),
        (f"[filter:auth]\nuse = egg:authmw\n  secret = {OLD}", "remove the indent"),
        (f"[filter:auth]\nsecret = {OLD}\n  use = egg:authmw", "on a line with no indent"),
        ("[Filter:auth]\nuse = egg:authmw", r"\[Filter:auth\] names it"),
        ("[app:main]\nuse = egg:site", r"with use = egg:authmw\.$"),
        (f"{FILTER}secret = %{OLD}", "secret: .* write %%"),
        (f"{FILTER}{OLD}", "line 4: not valid"),
        (f"{FILTER}secret = {OLD}\nsecret = {OLD}", "line 5: .* repeated"),
    ],
)
def test_the_command_line_names_the_cause_and_no_secret(ini, text, cause):
    ini.write_text(text)
    with pytest.raises(ConfigError, match=cause) as raised:
        read_ini(str(ini))
    assert OLD not in printed(raised.value)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_command_line_reads_it_however_it_was_saved(ini, encoding, end):
    text = f"# Büro\n[app:main]\ntitle = Café\n{FILTER}; für alle\npublic = /about\n"
    ini.write_bytes(text.replace("\n", end).encode(encoding))
    assert read_ini(str(ini)) == {
        "database_url": f"sqlite:///{ini.parent}/auth.db",
        "public": "/about",
    }


@pytest.mark.parametrize(
    "lines",
    [
        f"secret = {OLD}é",
        "require_group.Büro = /",
        "admin_group = %(team)s\n[DEFAULT]\nteam = Büro",
    ],
)
def test_a_code_page_is_never_guessed_in_a_setting_of_ours(ini, lines):
    ini.write_bytes(f"{FILTER}{lines}\n".encode("cp1252"))
    with pytest.raises(ConfigError, match=f"^{lines[:6]}.* is not UTF-8") as raised:
        read_ini(str(ini))
    assert OLD not in printed(raised.value)
