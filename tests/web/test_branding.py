"""The settings `logo` and `accent_color`."""

import itertools
import re

import pytest

from authmw import ConfigError
from authmw.base.errors import Unavailable
from authmw.config.inifile import read_ini
from authmw.core.methods.chain import MethodChain
from authmw.web import accent
from authmw.web.pages import FOLDER
from tests.support.fakes import Directory
from tests.web.test_templates import LOGIN, allowed_style, themed  # noqa: F401

SVG = b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1 1"><circle r="1"/></svg>'


@pytest.fixture
def logo(tmp_path):
    (tmp_path / "logo.txt").write_bytes(SVG)
    return tmp_path / "logo.txt"


def logo_on(page):
    return page.goto(page.html.select_one("header img")["src"], status=200)


@pytest.mark.parametrize(
    ("kind", "data"),
    [
        ("png", b"\x89PNG\r\n\x1a\n\0\xff"),
        ("jpeg", b"\xff\xd8\xff\xe0"),
        ("gif", b"GIF89a\x01"),
        ("webp", b"RIFF\n\0\0\0WEBPVP8 "),
        ("svg+xml", b'\xef\xbb\xbf<?xml version="1.0"?><!-- By hand --><!DOCTYPE svg>' + SVG),
    ],
)
def test_a_guest_gets_the_logo_as_the_type_of_its_content(make_wiki, logo, kind, data):
    logo.write_bytes(data)
    image = logo_on(make_wiki(logo=logo, require_login="/").browser().get(LOGIN))
    assert (image.content_type, image.body) == (f"image/{kind}", data)
    assert image.request.path == "/wiki/auth/logo"
    assert image.headers["Cache-Control"] == "max-age=86400"
    assert image.headers["X-Content-Type-Options"] == "nosniff"
    assert "sandbox" in image.headers["Content-Security-Policy"].split("; ")
    assert "Set-Cookie" not in image.headers


@pytest.mark.parametrize(
    ("data", "told"),
    [
        (None, "cannot read .*logo.txt: No such file"),
        (b"", "is not a PNG, JPEG, GIF, WebP or SVG image"),
        (b"<html>" + SVG + b"</html>", "is not a PNG"),
        (b"<svg/>", "is not a PNG"),
        (b'<?xml version="1.0" encoding="none"?>' + SVG, "is not a PNG"),
        pytest.param(SVG + b" " * 2**20, "larger than 1048576 bytes", id="large"),
    ],
)
def test_a_file_that_is_no_logo_stops_start_up(make_wiki, logo, data, told):
    logo.unlink() if data is None else logo.write_bytes(data)
    with pytest.raises(ConfigError, match=f"logo: .*{told}"):
        make_wiki(logo=logo)


@pytest.mark.parametrize(("name", "alt"), [("Wiki", ""), ("", "Home")])
def test_the_link_with_the_logo_has_one_name_on_every_page(make_wiki, logo, name, alt):
    mira = make_wiki(logo=logo, site_name=name, require_group={"staff": "/staff"}).signed_in()
    for path in ("/auth/login", "/auth/account", "/staff", "/auth/nowhere"):
        link = mira.get(f"/wiki{path}", status="*").html.header.a
        assert (link["href"], link.img["alt"], link.text.strip()) == ("/wiki/", alt, name)


def test_without_a_logo_there_is_no_image_and_no_route(wiki):
    assert not wiki.browser().get(LOGIN).html.img
    wiki.browser().get("/wiki/auth/logo", status=404)


def test_the_logo_can_only_be_read(make_wiki, logo):
    browser = make_wiki(logo=logo).browser()
    assert browser.head("/wiki/auth/logo").headers["Content-Length"] == str(len(SVG))
    browser.post("/wiki/auth/logo", status=405)


def test_a_new_logo_has_a_new_url(make_wiki, logo):
    before = make_wiki(logo=logo)
    logo.write_bytes(SVG + b"\n")
    old, new = (logo_on(site.browser().get(LOGIN)) for site in (before, make_wiki(logo=logo)))
    assert old.request.url != new.request.url
    assert (old.body, new.body) == (SVG, SVG + b"\n")


def test_the_logo_shows_during_an_outage(make_wiki, logo, monkeypatch):
    def fail(chain):
        raise Unavailable("The database is down.")

    browser = make_wiki(logo=logo).browser()
    monkeypatch.setattr(MethodChain, "fresh", fail)
    assert logo_on(browser.get(LOGIN, status=503)).body == SVG


@pytest.mark.fixed_database
@pytest.mark.no_economies
def test_the_logo_shows_while_the_site_waits_for_its_database(make_wiki, logo, locked):
    with locked():
        browser = make_wiki(logo=logo, start_without_database=True).browser()
        assert logo_on(browser.get("/wiki/", status=503)).body == SVG


def test_both_come_from_an_ini_or_the_environment(make_wiki, logo, tmp_path, monkeypatch):
    ini = tmp_path / "app.ini"
    ini.write_text("[filter:a]\nuse = egg:authmw\nlogo = %(here)s/logo.txt\naccent_color = #06C\n")
    from_ini = make_wiki(**read_ini(str(ini)))
    monkeypatch.setenv("AUTHMW_LOGO", str(logo))
    monkeypatch.setenv("AUTHMW_ACCENT_COLOR", "#0066cc")
    for site in (from_ini, make_wiki()):
        page = site.browser().get(LOGIN)
        assert "--accent: #0066cc" in allowed_style(page)
        assert logo_on(page).body == SVG


@pytest.mark.parametrize("name", ["logo", "accent_color"])
def test_a_method_may_keep_the_name_of_either(make_site, name):
    site = make_site({"method": name, f"{name}.plugin": Directory()})
    assert site.signed_in().who() == "mira"


@pytest.mark.parametrize(
    "color", ["red", "06c", "#06", "#06cc", "#0066cg", '"#06c"', "#06c ; blue", "#06c\n", "#06c}"]
)
def test_anything_but_a_hex_colour_stops_start_up(make_wiki, color):
    with pytest.raises(ConfigError, match="accent_color: expected a colour such as #0b6b4f"):
        make_wiki(accent_color=color)


def colors(css, name):
    """Return the values of a CSS property in order, each as #rrggbb."""
    found = re.findall(rf" {name}: #(\w+)", css)
    return ["#" + (one if len(one) == 6 else "".join(2 * char for char in one)) for one in found]


def test_contrast_is_measured_as_in_wcag():
    assert accent._contrast("#000000", "#ffffff") == pytest.approx(21)
    assert accent._contrast("#ffffff", "#767676") == pytest.approx(4.54, abs=0.01)
    assert accent._contrast("#ff0000", "#0000ff") == pytest.approx(2.15, abs=0.01)


def test_every_accent_is_readable_and_is_changed_only_where_it_is_not():
    built_in = (FOLDER / "templates/style.css").read_text()
    names = ("--page", "--card", "--error-page", "--good-page")
    schemes = list(zip(*(colors(built_in, name) for name in names), strict=True))
    for channels in itertools.product((0, 17, 85, 119, 187, 255), repeat=3):
        given = "#" + bytes(channels).hex()
        css = accent.accent_css(given, "")
        derived = zip(schemes, colors(css, "--accent"), colors(css, "--on-accent"), strict=True)
        for backgrounds, link, on_accent in derived:
            assert min(accent._contrast(link, one) for one in (*backgrounds, on_accent)) >= 4.5
            passes = min(accent._contrast(given, one) for one in backgrounds) >= 4.5
            assert (link == given) == passes
        assert colors(css, "background") == [given]
        assert accent._contrast(given, *colors(css, "color")) >= 4.5


def test_site_css_has_the_last_word(themed):  # noqa: F811
    own = ":root { --accent: teal; }"
    css = allowed_style(themed({"site.css": own}, accent_color="#06c").browser().get(LOGIN))
    assert css.endswith(own)
    assert "#0066cc" not in colors(css, "background")
