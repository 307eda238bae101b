import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.support.site import PASSWORD
from tests.system.browser.served import LONG_NAME

NARROW_PHONE = {"width": 320, "height": 640}
VIOLATIONS = """async () => (await axe.run({resultTypes: ["violations"]})).violations.flatMap(
    (rule) => rule.nodes.map((node) => `${rule.id}: ${node.html} ${node.failureSummary}`))"""


def press(tab, label):
    """Press a button, and return the status of the page that it leads to."""
    with tab.expect_navigation() as navigation:
        tab.get_by_role("button", name=label, exact=True).click()
    return navigation.value.status


def sign_in(tab, username="mira", password=PASSWORD):
    tab.get_by_label("Username").fill(username)
    tab.get_by_label("Password").fill(password)
    return press(tab, "Sign in")


def heading(tab):
    return tab.get_by_role("heading", level=1).inner_text()


def test_a_visit_from_sign_in_over_a_restart_to_sign_out(chromium, server):
    wanted = f"{server.url}/wiki/private/caf%C3%A9%2Fmenu?q=a%26b+c&lang=de"
    tab = chromium.start()
    tab.goto(wanted)
    assert tab.url.startswith(f"{server.url}/wiki/auth/login?")
    expect(tab.get_by_label("Username")).to_be_focused()

    tab.get_by_label("Keep me signed in").check()
    assert sign_in(tab, password="not the password") == 401
    expect(tab.get_by_role("alert")).to_have_text("The username or password is not right.")
    expect(tab.get_by_label("Username")).to_have_value("mira")
    expect(tab.get_by_label("Password")).to_be_empty()
    expect(tab.get_by_label("Password")).to_be_focused()
    expect(tab.get_by_label("Keep me signed in")).to_be_checked()

    assert sign_in(tab) == 200
    assert (tab.url, heading(tab)) == (wanted, "Hello, mira")
    assert tab.evaluate("document.cookie") == ""

    tab = chromium.start()
    assert all(cookie["expires"] > 0 for cookie in tab.context.cookies())
    tab.goto(wanted)
    assert heading(tab) == "Hello, mira"

    assert tab.goto(f"{server.url}/wiki/staff").status == 403
    assert heading(tab) == "No access"

    tab.goto(f"{server.url}/wiki/auth/logout")
    assert press(tab, "Sign out") == 200
    assert heading(tab) == "Signed out"
    tab = chromium.start()
    tab.goto(wanted)
    assert heading(tab) == "Sign in"


def test_without_remember_me_a_restart_signs_out(chromium, server):
    tab = chromium.start()
    tab.goto(f"{server.url}/wiki/private")
    assert sign_in(tab) == 200
    tab = chromium.start()
    tab.goto(f"{server.url}/wiki/")
    assert heading(tab) == "Hello, guest"


# To a browser another port is the same site, so it gets our cookies. Another host does not.
@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_forms_of_another_origin_neither_sign_out_nor_sign_in(chromium, server, second_port, host):
    tab = chromium.start()
    tab.goto(f"{server.url}/wiki/private")
    sign_in(tab)
    for label in ("Sign out", "Sign in"):
        tab.goto(f"http://{host}:{second_port}/?{server.url}")
        assert press(tab, label) == 403
        expect(tab.get_by_role("main")).to_contain_text("came from another site")
        tab.goto(f"{server.url}/wiki/")
        assert heading(tab) == "Hello, mira"


def test_with_cookies_blocked_the_form_says_so(chromium, server):
    tab = chromium.start(cookies=False)
    tab.goto(f"{server.url}/wiki/private")
    sign_in(tab)
    expect(tab.get_by_role("alert")).to_contain_text("Allow cookies for this site")


def every_page(tab, wiki):
    """Lead the tab to each of authmw's pages, and yield its name."""
    assert tab.goto(f"{wiki}/private").status == 200
    yield "sign-in"
    assert sign_in(tab, LONG_NAME, "not the password") == 401
    yield "wrong-password"
    guess = {"username": "noor", "password": "a guess"}
    for _ in range(10):
        tab.request.post(f"{wiki}/auth/login", data=guess)
    assert sign_in(tab, **guess) == 429
    yield "throttled"
    assert sign_in(tab, LONG_NAME) == 200
    for name, path, status in [
        ("signed-in", "/auth/login", 200),
        ("no-access", "/staff", 403),
        ("not-found", "/auth/nowhere", 404),
        ("unavailable", "/outage", 503),
        ("sign-out", "/auth/logout", 200),
    ]:
        assert tab.goto(wiki + path).status == status
        yield name
    assert press(tab, "Sign out") == 200
    yield "signed-out"


def assert_is_presentable(tab, name):
    backgrounds = set()
    # Not Axe.run, which loads axe again each time and brings back every rule that passed.
    tab.evaluate(Axe().axe_script)
    for scheme in ("light", "dark"):
        tab.emulate_media(color_scheme=scheme)
        assert tab.evaluate(VIOLATIONS) == [], f"{name}, {scheme}"
        backgrounds.add(tab.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert len(backgrounds) == 2, name
    assert tab.evaluate("document.documentElement.scrollWidth") <= tab.viewport_size["width"], name


def test_every_page_is_styled_accessible_and_fits_a_phone(chromium, server):
    tab = chromium.start(viewport=NARROW_PHONE)
    for name in every_page(tab, f"{server.url}/wiki"):
        assert_is_presentable(tab, name)


def test_the_policy_blocks_injected_style_and_script(chromium, server):
    tab = chromium.start()
    tab.goto(f"{server.url}/wiki/auth/login")
    for tag, text in [("style", "main { display: none }"), ("script", "document.title = 'x'")]:
        with tab.expect_console_message():
            tab.evaluate(
                "([tag, text]) => document.head.append("
                "Object.assign(document.createElement(tag), {textContent: text}))",
                [tag, text],
            )
        assert "Content Security Policy" in chromium.complaints.pop()
    expect(tab.get_by_role("main")).to_be_visible()
    assert tab.title() == "Sign in · Field Notes"
