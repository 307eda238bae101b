"""The pages' styles and policy, and `template_dir`."""

import base64
import hashlib

import pytest

from authmw import ConfigError, Profile
from tests.web.raw import call

LOGIN = "/wiki/auth/login"


@pytest.fixture
def themed(make_wiki, tmp_path):
    """Build a site with these files in its template_dir."""

    def themed(files, **settings):
        for name, content in files.items():
            file = tmp_path / "theme" / name
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return make_wiki(template_dir=tmp_path / "theme", **settings)

    return themed


def allowed_style(page):
    """Return the inline style sheet, which the page's policy must allow by its hash."""
    css = page.text.partition("<style>")[2].partition("</style>")[0]
    checksum = base64.b64encode(hashlib.sha256(css.encode()).digest()).decode()
    policy = page.headers["Content-Security-Policy"]
    assert f"style-src 'self' 'sha256-{checksum}';" in policy
    assert "unsafe" not in policy
    return css


def test_site_css_follows_the_built_in_styles(wiki, themed):
    built_in = allowed_style(wiki.browser().get(LOGIN))
    site = themed({"site.css": '\ufeffa > b::after { content: "é {{ x }}" }\r\n'})
    page = site.browser().get(LOGIN)
    assert allowed_style(page) == built_in + 'a > b::after { content: "é {{ x }}" }\n'
    assert int(call(site, "/auth/login").headers["Content-Length"]) == len(page.body)


def test_style_css_replaces_them(themed):
    assert allowed_style(themed({"style.css": "p {}"}).browser().get(LOGIN)) == "p {}"


def test_a_replacement_may_extend_the_built_in_page_on_its_own_site_alone(themed, wiki):
    login = '{% extends "authmw/login.html" %}{% block after_form %}Call us{% endblock %}'
    base = (
        '{% extends "authmw/base.html" %}{% block footer %}{% include "a/b.html" %}{% endblock %}'
    )
    site = themed({"login.html": login, "base.html": base, "a/b.html": "Our footer"})
    page = site.browser().get(LOGIN)
    page.mustcontain("Call us", "Our footer")
    site.browser().get("/wiki/auth/logout").mustcontain("Our footer", no="Call us")
    wiki.browser().get(LOGIN).mustcontain(no=["Call us", "Our footer"])
    assert site.signed_in().who() == "mira"


def test_each_page_gets_its_stated_variables(themed):
    common = "{{ site_name }} {{ home_url }} {{ login_url }} {{ logout_url }} {{ _('SIGN_IN') }}|"
    own = {
        "login.html": "{{ user.username }} {{ may_remember }} {{ next }} {{ csrf_token|length }}",
        "logout.html": "{{ user.username }} {{ next }} {{ csrf_token|length }}",
        "signed_out.html": "bye",
        "notice.html": "{{ heading }} {{ message }} {{ user.username }} {{ switch_url }}",
    }
    files = {name: common + source for name, source in own.items()}
    browser = themed(files, site_name="Wiki", require_group={"staff": "/staff"}).browser()

    def shown(path):
        start, _, rest = browser.get(f"/wiki{path}", status="*").text.partition("|")
        assert start == f"Wiki /wiki/ {LOGIN} /wiki/auth/logout Sign in"
        return rest

    assert shown("/auth/logout") == "bye"
    browser.sign_in_json()
    assert shown("/auth/login?next=/a") == "mira True /a 78"
    assert shown("/auth/logout?next=/a") == "mira /a 79"
    assert shown("/staff") == f"HEADING_403 NOT_ALLOWED mira {LOGIN}?next=/wiki/staff"


def test_names_stay_text_on_every_page(themed, directory):
    name = "<i>{username}&amp;"
    directory.people[name] = Profile(name)
    files = {"logout.html": "{{ user.username }} {{ site_name }}"}
    browser = themed(files, site_name="<i>Wiki", require_group={"staff": "/staff"}).signed_in(name)
    for path in ("/auth/login", "/auth/logout", "/staff"):
        page = browser.get(f"/wiki{path}", status="*").html
        assert name in page.text
        assert "<i>Wiki" in page.text
        assert not page.find("i")


def test_the_folder_s_other_files_and_absent_optional_ones_are_no_problem(themed):
    source = '{% include "a.html" ignore missing %}{% include ["b.html", "c.html"] %}'
    source += "{% include site_name ~ '.html' ignore missing %}"
    site = themed({"signed_out.html": source, "c.html": "bye", "app.html": "{{ a|unknown }}"})
    assert site.browser().get("/wiki/auth/logout").text == "bye"


@pytest.mark.parametrize(
    ("source", "told"),
    [
        ("fine\n{% if %}", "login.html, line 2"),
        ("{{ next|unknown }}", "login.html, line 1.*unknown"),
        ('{% extends "login.html" %}', "the built-in one is authmw/login.html"),
        ('{% extends "gone.html" %}', "gone.html, which is missing"),
        ('{% include "../auth.db" %}', "auth.db, which is missing"),
        ('{% include "broken.html" %}', "broken.html, line 1"),
        ('{% include "broken.html" ignore missing %}', "broken.html, line 1"),
        ('{% include ["gone.html", "broken.html"] %}', "broken.html, line 1"),
        ('{% include ["gone.html", "lost.html"] %}', "lost.html, which is missing"),
        pytest.param('{% include "' + "a" * 300 + '" %}', "cannot read", id="no file's name"),
        (b"caf\xe9", "login.html: line 1 is not UTF-8"),
    ],
)
def test_a_mistake_in_a_template_stops_start_up(themed, source, told):
    with pytest.raises(ConfigError, match=f"template_dir: .*{told}"):
        themed({"login.html": source, "broken.html": "{% endif %}"})


def test_every_mistake_is_named_once(themed):
    with pytest.raises(ConfigError) as raised:
        themed({"base.html": "{% if %}", "site.css": "</STYLE><script>"})
    assert str(raised.value).count("base.html, line 1") == 1
    assert "site.css holds </style>" in str(raised.value)


def test_the_styles_that_were_checked_at_start_up_are_the_ones_served(themed, tmp_path):
    site = themed({"site.css": "p {}"})
    (tmp_path / "theme" / "site.css").write_bytes(b"\xff half saved")
    assert allowed_style(site.browser().get(LOGIN)).endswith("p {}")


def test_a_missing_folder_stops_start_up(make_wiki, tmp_path):
    with pytest.raises(ConfigError, match=r"template_dir: .* is not a folder"):
        make_wiki(template_dir=tmp_path / "gone")
