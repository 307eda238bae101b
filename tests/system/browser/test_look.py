"""The logo, the accent colour, and the button that shows a password."""

import threading
from contextlib import ExitStack, closing, contextmanager
from wsgiref.simple_server import make_server

import pytest
from playwright.sync_api import expect
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from authmw import AuthMiddleware
from tests.support.manual import save
from tests.support.servers.process import LOOPBACK, STOP_SECONDS
from tests.support.site import MOUNT, PASSWORD
from tests.system.browser.full_site import ThreadingServer
from tests.system.browser.served import greeting, page
from tests.system.browser.test_in_chromium import assert_is_presentable, heading, sign_in

WIDE_LOGO = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 960 100">
<circle cx="50" cy="50" r="45"/><text x="120" y="80" font-size="90">Northern Institute</text>{}
</svg>"""


@contextmanager
def served(app):
    """Yield the URL of an application, which is mounted below the root."""
    site = DispatcherMiddleware(page(lambda environ: ""), {MOUNT: app})
    with make_server(LOOPBACK, 0, site, ThreadingServer) as server:
        thread = threading.Thread(target=server.serve_forever, args=[0.05])
        thread.start()
        try:
            yield f"http://{LOOPBACK}:{server.server_port}{MOUNT}"
        finally:
            server.shutdown()
            thread.join(STOP_SECONDS)


@pytest.fixture
def visit(tab, tmp_path):
    """Open the sign-in page of a site with these files and settings, and return the site's URL."""

    def visit(files=(), **settings):
        for name, text in dict(files).items():
            save(tmp_path, name, text)
        settings |= {"database_url": f"sqlite:///{tmp_path}/auth.db", "template_dir": tmp_path}
        wiki = AuthMiddleware(page(greeting), require_login="/", **settings)
        stack.enter_context(closing(wiki)).users.add("mira", PASSWORD, admin=True)
        url = stack.enter_context(served(wiki))
        tab.goto(f"{url}/")
        return url

    with ExitStack() as stack:
        yield visit


def button(tab, name="Show password"):
    return tab.get_by_role("button", name=name, exact=True)


@pytest.mark.parametrize(("color", "name"), [("#fff3a0", "Field Notes"), ("#111", "")])
def test_a_branded_site_is_accessible_and_fits_a_phone(visit, tab, tmp_path, color, name):
    files = {"logo.svg": WIDE_LOGO.format("")}
    url = visit(files, logo=tmp_path / "logo.svg", accent_color=color, site_name=name)
    sign_in(tab)
    for path in ("login", "admin/users", "account/password"):
        tab.goto(f"{url}/auth/{path}")
        assert tab.locator("header img").evaluate("image => image.naturalWidth")
        assert_is_presentable(tab, path)
    tab.emulate_media(color_scheme="dark")
    expect(tab.locator("header img")).to_have_css("background-color", "rgb(243, 244, 247)")


def test_site_css_wins_over_the_accent_colour(visit, tab):
    visit({"site.css": ":root { --accent: #008080; }"}, accent_color="#fff3a0")
    for scheme in ("light", "dark"):
        tab.emulate_media(color_scheme=scheme)
        expect(button(tab, "Sign in")).to_have_css("background-color", "rgb(0, 128, 128)")


def test_a_logo_that_is_opened_by_its_url_runs_no_script(visit, tab, chromium, tmp_path):
    script = "<script>document.documentElement.id = 'ran'</script>"
    url = visit({"logo.svg": WIDE_LOGO.format(script)}, logo=tmp_path / "logo.svg")
    tab.goto(f"{url}/auth/logo")
    assert tab.evaluate("[document.documentElement.id, origin]") == ["", "null"]
    assert "sandboxed" in chromium.complaints[0]
    chromium.quit()
    chromium.complaints.clear()


def test_a_password_is_shown_by_keyboard_and_hidden_before_it_is_sent(visit, tab):
    visit()
    field = tab.get_by_label("Password")
    expect(tab.get_by_label("Username")).to_be_focused()
    for text, key in [("mira", "Tab"), (PASSWORD, "Tab"), ("", "Space")]:
        tab.keyboard.type(text)
        tab.keyboard.press(key)
    expect(button(tab, "Hide password")).to_be_focused()
    expect(field).to_have_attribute("type", "text")
    expect(field).to_have_attribute("spellcheck", "false")
    tab.evaluate("addEventListener('submit', () => sessionStorage.sent = password.type)")
    with tab.expect_navigation():
        field.press("Enter")
    assert (heading(tab), tab.evaluate("sessionStorage.sent")) == ("Hello, mira", "password")


def test_a_password_is_hidden_when_its_page_is_left(visit, tab):
    url = visit()
    button(tab).click()
    tab.evaluate("addEventListener('pagehide', () => sessionStorage.left = password.type)")
    tab.goto(f"{url}/auth/logout")
    assert tab.evaluate("sessionStorage.left") == "password"


def test_a_quick_second_click_hides_it_again(visit, tab):
    visit()
    for count, kind in [(1, "text"), (2, "password")]:
        tab.locator(".revealable button").hover()
        tab.mouse.down(click_count=count)
        tab.mouse.up(click_count=count)
        expect(tab.get_by_label("Password")).to_have_attribute("type", kind)


def test_each_field_has_its_own_button(visit, tab):
    url = visit()
    sign_in(tab)
    tab.goto(f"{url}/auth/account/password")
    button(tab).nth(1).click()
    kinds = tab.locator(".revealable input").evaluate_all("all => all.map((one) => one.type)")
    assert kinds == ["password", "text", "password"]
    tab.goto(f"{url}/auth/admin/methods/ldap")
    assert button(tab).count() == tab.locator("[type=password]").count() > 1


@pytest.mark.parametrize(("direction", "side"), [("ltr", "right"), ("rtl", "left")])
def test_the_button_is_at_the_end_of_the_field_and_covers_no_text(visit, tab, direction, side):
    visit()
    tab.evaluate(f"document.dir = '{direction}'")
    box = "one => one.getBoundingClientRect().toJSON()"
    field, own = tab.get_by_label("Password").evaluate(box), button(tab).evaluate(box)
    assert [own[edge] for edge in (side, "top", "bottom")] == [
        field[edge] for edge in (side, "top", "bottom")
    ]
    expect(tab.get_by_label("Password")).to_have_css(f"padding-{side}", f"{own['width']}px")


def test_a_site_s_own_templates_get_the_button_in_the_page_s_language(visit, tab):
    fields = '<label>PIN <input type="password"></label><input type="password" readonly>'
    visit({"login.html": f"{fields}<script>{{{{ script }}}}</script>"}, language="de")
    button(tab, "Passwort anzeigen").click()
    expect(tab.get_by_role("textbox", name="PIN", exact=True)).to_have_attribute("type", "text")
    expect(tab.get_by_role("button")).to_have_text(["Passwort verbergen"])
