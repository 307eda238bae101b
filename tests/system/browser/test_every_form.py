"""Every form, pressed twice on a slow connection and then reloaded, ends as one press does.

The forms are found by following links, buttons and mailed links, so a new one is covered
automatically. If it needs a value that `TYPED` lacks, or a state that `starting_places` lacks, the
test says so.
"""

import base64
import json
import re
from collections import deque
from contextlib import contextmanager, nullcontext
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock
from urllib.parse import urlsplit

import pyotp
import pytest
from bs4 import BeautifulSoup

import authmw
from authmw.features.mfa.recovery import _lookup
from authmw.store import schema
from tests.support import actions
from tests.support.actions import AUTH
from tests.support.authenticator import Authenticator
from tests.support.chromium import VirtualAuthenticator
from tests.support.site import PASSWORD, Browser
from tests.system.browser.slow_site import slow_site

NEW_PASSWORD = "quartz meadow lantern river"
TYPED = {
    "password": PASSWORD,
    "old_password": PASSWORD,
    "try_password": PASSWORD,
    "new_password": NEW_PASSWORD,
    "repeat_password": NEW_PASSWORD,
    "username": "newcomer",
    "try_username": "lena",
    "email": "newcomer@example.test",
    "name": "lena",
    "group": "editors",
    "display_name": "Lena Berg",
    "address": "192.0.2.9",
}
TYPED_AT = {
    "/login": {"username": "lena"},
    "/login/email": {"email": "lena@example.test"},
    "/reset": {"email": "lena@example.test"},
    "/admin/users": {"action": "sign_out"},
    "/admin/groups/view": {"action": "leave", "username": "mira"},
    "/admin/methods/*": {"set.label": "Renamed"},
}
BETWEEN_CLICKS_MS = 100
BUTTONS = "form[method=post] button:not([aria-hidden], [type=button])"
FILL = """([buttons, number, typed]) => {
    const button = document.querySelectorAll(buttons)[number];
    button.closest("details")?.setAttribute("open", "");
    for (const field of button.form.elements) {
        if (field.name in typed && !field.value) field.value = typed[field.name];
    }
    if (button.form.matches("[data-bulk]")) button.form.elements.all.checked = true;
    for (const pause of document.getAnimations()) pause.finish();
    button.scrollIntoView({block: "center"});
    const box = button.getBoundingClientRect();
    return [box.x + box.width / 2, box.y + box.height / 2];
}"""
READ = """() => ({
    path: location.pathname,
    text: [...document.querySelectorAll(
        "main > :not(.secret, [data-passkey], [data-bulk]), .users")].map(
        (one) => one.innerText.replaceAll("\\nShow password", "")),
    secrets: [...document.querySelectorAll("#codes li, #token")].map((one) => one.innerText),
    notice: document.querySelector("[role=status]")?.innerText,
    error: document.querySelector("#error")?.innerText,
    status: performance.getEntriesByType("navigation")[0].responseStatus,
    is_redirected: performance.getEntriesByType("navigation")[0].redirectCount > 0})"""


class State(NamedTuple):
    database: Any
    cookies: list
    passkeys: list


class Place(NamedTuple):
    """A page, reached by opening `url` and then pressing the buttons of these numbers."""

    state: State
    url: str
    presses: tuple = ()


class Button(NamedTuple):
    route: str
    action: str
    label: str
    confirms: bool
    needs_javascript: bool


def buttons_on(page, url):
    def describe(button):
        form = button.find_parent("form")
        path = urlsplit(form.get("action") or url).path.removeprefix(AUTH)
        fields = {one.get("name"): one.get("value") for one in form.find_all("input")}
        route = re.sub(r"(?<=/users/)\d+|(?<=/methods/).+", "*", path)
        label, needs_javascript = str(button.contents[0]), form.has_attr("data-passkey")
        return Button(
            route, fields.get("action", ""), label, "confirmed" in fields, needs_javascript
        )

    return list(map(describe, page.select(BUTTONS)))


def actions_in_templates():
    sources = " ".join(one.read_text() for one in Path(authmw.__file__).parent.rglob("*.html"))
    return set(re.findall(r'\b(?:button|form)\("(\w+)"', sources))


def starting_places(site):
    """Fill the site with one of everything, and return where its different visitors begin."""
    users, clock = site.auth.users, site.clock

    def signed_in(name, **options):
        browser = Browser(site.auth, HTTP_HOST=site.origin.removeprefix("http://"))
        browser.sign_in(name, **options)
        return browser

    def equip(browser):
        app, key = actions.set_up_app(browser, clock), Authenticator(site.origin)
        page = browser.get(f"{AUTH}/account/passkeys/new")
        actions.submit(page, credential=key.create(actions.passkey_options(page)), name="Phone")
        actions.make_token(browser)
        return app, key

    for name in ("root", "deputy", "lena", "mira", "noor", "omar", "gone"):
        groups = {"noor": ["finance"], "lena": ["staff"]}.get(name, [])
        users.add(name, PASSWORD, f"{name}@example.test", groups, name in ("root", "deputy"))
    users.add("invited", None, "invited@example.test")
    users.deactivate("gone")
    with mock.patch.object(site.auth._services.sender, "mailer", mock.Mock(side_effect=OSError)):
        with pytest.raises(authmw.Unavailable):
            users.invite(users.add("unreached", None, "unreached@example.test"))
        with site.auth._services.database.transaction() as connection:  # so that it is not retried
            connection.execute(schema.outbox.update().values(due_at=None))
    site.app, key = equip(signed_in("mira"))
    page = signed_in("omar").get(f"{AUTH}/account/passkeys/new")
    made = Authenticator(site.origin).create(actions.passkey_options(page))
    site.recovery_code = actions.recovery_codes(actions.submit(page, 200, credential=made))[0]
    root_app, _ = equip(root := signed_in("root"))
    actions.enter_code(signed_in("root"), root_app.code())
    signed_in("lena"), signed_in("lena", password="a wrong one", status=401)
    clock.advance(30)
    Path("htpasswd").write_text("mira:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=\n")
    for name, place in [("remote_user", ""), ("htpasswd", "2")]:
        page = root.get(f"{AUTH}/admin/methods/{name}")
        fields = {"set.file": "htpasswd", "set.label": "Other", "place": place, "action": "save"}
        root.post(page.request.path, dict(page.forms[0].submit_fields()) | fields, status=303)
    visitors = [
        (Browser(site.auth), [key], "/login"),
        (signed_in("mira"), [key], "/mfa"),
        (signed_in("omar"), [], "/mfa"),
        (signed_in("noor"), [], "/mfa"),
        (root, [], "/account"),
    ]
    database = site.save()
    for browser, keys, route in visitors:
        cookies = [{"name": n, "value": v, "url": site.origin} for n, v in browser.cookies.items()]
        state = State(database, cookies, [one.for_chromium() for one in keys])
        yield Place(state, site.origin + AUTH + route)


class Visitor:
    def __init__(self, site, tab):
        self.site, self.tab = site, tab
        self.reader = VirtualAuthenticator(tab, "usb")
        self._devtools = tab.context.new_cdp_session(tab)

    def state(self):
        return State(self.site.save(), self.tab.context.cookies(), self.reader.credentials())

    def restore(self, state):
        self.site.restore(state.database)
        self.tab.context.clear_cookies()
        self.tab.context.add_cookies(state.cookies)
        self.reader.replace_credentials(state.passkeys)

    def fetch(self, url):
        return BeautifulSoup(self.tab.request.get(url).text(), "lxml")

    def shown(self):
        return BeautifulSoup(self.tab.evaluate("document.body.innerHTML"), "lxml")

    def pages_linked_from(self, start):
        """Yield the place and the buttons of each of our pages that links lead to."""
        self.restore(start.state)
        seen, waiting = {urlsplit(start.url).path}, deque([start.url])
        while waiting:
            page = self.fetch(url := waiting.popleft())
            yield start._replace(url=url), buttons_on(page, url)
            for link in page.select(f"a[href^='{AUTH}/']"):
                if (path := urlsplit(link["href"]).path) not in seen:
                    seen.add(path)
                    waiting.append(self.site.origin + link["href"])

    def double_click(self, place, number, *, javascript):
        """Return the page that it ends on, and all that it has changed."""
        self._devtools.send("Emulation.setScriptExecutionDisabled", {"value": not javascript})
        self.restore(place.state)
        self.tab.goto(place.url)
        for earlier in place.presses:
            with self._pressing(earlier):
                pass
        self.site.replying.clear()
        with self._pressing(number) as point:
            self._wait_for_posts(1)
            self.tab.wait_for_timeout(BETWEEN_CLICKS_MS)
            self.tab.mouse.click(*point)
            self._wait_for_posts(1 if javascript else 2)
            self.site.replying.set()
        assert len(self.site.posts) == (1 if javascript else 2)
        return self.page(), self.effects()

    @contextmanager
    def _pressing(self, number):
        tab, site, page = self.tab, self.site, self.shown()
        button = buttons_on(page, tab.url)[number]
        key = page.find(id="key").text.replace(" ", "") if page.find(id="key") else site.app.seed
        code = pyotp.TOTP(key).at(int(site.clock.now))
        code = site.recovery_code if button.route == "/mfa/recovery" else code
        typed = {**TYPED, **TYPED_AT.get(button.route, {}), "code": code}
        point = tab.evaluate(FILL, [BUTTONS, number, typed])
        site.posts.clear()
        touch = self.reader.touched() if button.needs_javascript else nullcontext()
        with touch, tab.expect_event("load"):
            tab.mouse.click(*point)
            yield point

    def _wait_for_posts(self, count):
        for _ in range(1000):
            if len(self.site.posts) >= count:
                return
            self.tab.wait_for_timeout(10)
        pytest.fail(f"{self.site.posts} is all that was sent from {self.tab.url}")

    def page(self):
        """Return what is shown. Tokens and recovery codes are random, so they are tried instead."""
        page = self.tab.evaluate(READ)
        for secret in page["secrets"]:
            assert self._works(secret), f"{self.tab.url} shows a token or code that does not work"
        return page | {"secrets": len(page["secrets"])}

    def effects(self):
        site, tables, mail = self.site, schema.metadata.tables, self.site.mail()
        counted = (name for name in tables if name != "authmw_submissions")
        rows = site.query(" UNION ALL ".join(f"SELECT '{n}', count(*) FROM {n}" for n in counted))
        return {
            **dict(rows),
            "events": site.query("SELECT kind, occurrences FROM authmw_events ORDER BY event_id"),
            "mail": len(mail),
            "user": self.tab.request.get(f"{site.origin}{AUTH}/me").json().get("username"),
        }

    def assert_passkeys_are_stored(self):
        stored = self.site.query("SELECT data FROM authmw_factors WHERE kind = 'passkey'")
        ids = [base64.urlsafe_b64decode(json.loads(data)["id"] + "==") for (data,) in stored]
        [held] = self.reader.credentials()
        assert base64.b64decode(held["credentialId"]) in ids

    def _works(self, secret):
        if secret.startswith("authmw_"):
            return Browser(self.site.auth).get(f"{AUTH}/me", headers=actions.bearer(secret)).json
        stored = self.site.query("SELECT user_id, lookup FROM authmw_factors")
        code = secret.replace("-", "")
        return any(_lookup(SimpleNamespace(user_id=one), code) == lookup for one, lookup in stored)


def assert_a_reload_changes_nothing(visitor, page, effects):
    visitor.tab.reload()
    reloaded = visitor.page()
    assert visitor.effects() == effects
    if page["is_redirected"]:
        assert (reloaded["status"], reloaded["error"], reloaded["notice"]) == (200, None, None)
    else:
        assert reloaded == page


def test_every_form_acts_once_when_pressed_twice_and_reloaded(chromium, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with slow_site(tmp_path) as site:
        visitor, starts = Visitor(site, chromium.start()), list(starting_places(site))
        waiting = deque(found for start in starts for found in visitor.pages_linked_from(start))
        tried, refused = set(), {}
        while waiting:
            place, buttons = waiting.popleft()
            for number, button in enumerate(buttons):
                if button in tried:
                    continue
                print(button)  # the last line of a failure's output names the form
                # With JavaScript only one request is made, so this is also what one click does.
                page, effects = visitor.double_click(place, number, javascript=True)
                if page["error"] or page["status"] not in (200, 409):
                    refused[button] = page["error"] or page["text"]
                    continue
                tried.add(button)
                state, url = visitor.state(), visitor.tab.url
                pressed = place._replace(presses=(*place.presses, number))
                reached = Place(state, url) if page["is_redirected"] else pressed
                waiting.append((reached, buttons_on(visitor.shown(), url)))
                for link in re.findall(r"^http\S+token=\S+$", "\n".join(site.mail()), re.M):
                    waiting.append((Place(state, link), buttons_on(visitor.fetch(link), link)))
                if button.needs_javascript:
                    visitor.assert_passkeys_are_stored()
                else:
                    assert visitor.double_click(place, number, javascript=False) == (page, effects)
                assert_a_reload_changes_nothing(visitor, page, effects)
        assert {button: why for button, why in refused.items() if button not in tried} == {}
        routes = {
            route for route, verbs in site.auth._pipeline._router._routes.items() if "POST" in verbs
        }
        assert routes - {button.route for button in tried} == {"/backchannel/*"}
        assert actions_in_templates() - {button.action for button in tried} == set()
