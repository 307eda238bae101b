"""A site to test as its visitors would: under wsgiref.validate, mounted below the root."""

import html
import json
import re
from wsgiref.validate import validator

import webtest

from authmw import AuthMiddleware
from tests.support.bridge import Bridge

MOUNT = "/wiki"
PASSWORD = "plum ledger orbit window"
SAME_ORIGIN = {"Sec-Fetch-Site": "same-origin"}

_COOKIE_PURPOSES = (
    "remember",
    "step",
    "device",
    "form",
    "notice",
    "unsent",
    "totp",
    "next",
    "pastflows",
)
_FORM = re.compile(r'<form method="post" action="([^"]*)">(.*?)</form>', re.DOTALL)
_HIDDEN = re.compile(r'<input name="([^"]*)" type="hidden" value="([^"]*)">')


class FakeClock:
    """Moves only when told to. `slept` lists the waits that were asked for."""

    def __init__(self):
        self.now = 1_800_000_000.0
        self.slept = []

    def time(self):
        return self.now

    def sleep(self, seconds):
        self.slept.append(seconds)

    def advance(self, seconds=0, *, minutes=0, hours=0, days=0):
        self.now += seconds + 60 * (minutes + 60 * (hours + 24 * days))


def echo(environ, start_response):
    """An application that answers with what it was told about the visitor."""
    given = environ.get("asgi.scope", environ)
    user, auth = given["authmw.user"], given["authmw.auth"]
    seen = {
        "user": user.as_dict() if user else None,
        "remote_user": environ.get("REMOTE_USER"),
        "method": auth.method,
        "csrf_token": auth.csrf_token,
    }
    start_response("200 OK", [("Content-Type", "application/json")])
    return [json.dumps(seen).encode()]


class Browser(webtest.TestApp):
    """One cookie jar. Paths are given whole, as in `browser.get("/wiki/about")`."""

    def __init__(self, app, address="192.0.2.1", mount=MOUNT, **environ):
        self.mount = mount
        extra = {"SCRIPT_NAME": mount, "REMOTE_ADDR": address, **environ}
        super().__init__(validator(app), extra_environ=extra, lint=False, parser_features="lxml")

    def sign_in(self, username="mira", password=PASSWORD, *, remember=False, status=303, next=None):
        """Post what the built-in form would, and return the answer. Parsing it costs more."""
        page = self.get(f"{self.mount}/auth/login", {} if next is None else {"next": next})
        form = _FORM.search(page.text)
        assert form, "The page lacks the built-in form. For another, use fill_in_sign_in."
        typed = {"username": username, "password": password}
        if remember:
            typed["remember"] = "on"
        for name in typed:
            assert f' name="{name}"' in form[2], f"The form has no field {name}."
        hidden = {name: html.unescape(value) for name, value in _HIDDEN.findall(form[2])}
        options = {"status": status, "extra_environ": {"HTTP_REFERER": page.request.url}}
        return page.goto(html.unescape(form[1]), "post", params=typed | hidden, **options)

    def fill_in_sign_in(
        self, username="mira", password=PASSWORD, *, remember=False, status=303, next=None
    ):
        """Like `sign_in`, but parse and submit the real form: for tests of the page itself."""
        query = {} if next is None else {"next": next}
        form = self.get(f"{self.mount}/auth/login", query).forms[0]
        form["username"], form["password"] = username, password
        if remember:
            form["remember"] = True
        return form.submit(status=status)

    def sign_in_json(self, username="mira", password=PASSWORD, *, status=200, **more):
        fields = {"username": username, "password": password, **more}
        return self.post_json(f"{self.mount}/auth/login", fields, status=status)

    def sign_out(self):
        return self.get(f"{self.mount}/auth/logout").form.submit(status=303)

    def seen(self, path="/about", **options):
        """Return what `echo` saw."""
        return self.get(self.mount + path, **options).json

    def who(self, **options):
        """Return the username that the application sees, or None for a guest."""
        user = self.seen(**options)["user"]
        return user and user["username"]

    def cookie(self, purpose=""):
        """Return `name=value` of the session's cookie, or of another, such as "remember"."""
        held = self._held(purpose)
        return held and f"{held.name}={held.value}"

    def forget(self, purpose=""):
        """Drop a cookie. Closing a browser drops the session's."""
        held = self._held(purpose)
        self.cookiejar.clear(held.domain, held.path, held.name)

    def _held(self, purpose):
        for held in self.cookiejar:
            suffix = held.name.rpartition("_")[2]
            if purpose == (suffix if suffix in _COOKIE_PURPOSES else ""):
                return held
        return None


class Site:
    """`auth` is a WSGI application with the middleware's attributes, whichever the adapter."""

    def __init__(self, app, clock, settings, adapter="wsgi"):
        self.clock, self.adapter = clock, adapter
        wrap = {"wsgi": AuthMiddleware, "asgi": Bridge}[adapter]
        self.auth = wrap(app, {"clock": clock, **settings})
        self.users = self.auth.users

    def browser(self, address="192.0.2.1", **options):
        return Browser(self.auth, address, **options)

    def signed_in(self, username="mira", password=PASSWORD, *, remember=False, **options):
        browser = self.browser(**options)
        browser.sign_in(username, password, remember=remember)
        return browser

    def who(self, cookie_header):
        """Return whom a request with exactly this Cookie header is taken for."""
        return self.browser().who(headers={"Cookie": cookie_header})

    def name_in(self, seen):
        """Return the username in `echo`'s answer. Only WSGI has it in REMOTE_USER as well."""
        name = seen["user"] and seen["user"]["username"]
        assert seen["remote_user"] == (name if self.adapter == "wsgi" else None)
        return name
