"""Debian's Chromium, driven by Playwright, and kept to loopback.

Import the `chromium` fixture in a conftest.py to use it.
"""

import json
import re
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from tests.support.servers.process import LOOPBACK

_HOSTS = (LOOPBACK, "localhost")
_MADE_UP = ".example"  # these names lead to loopback too
_ARGUMENTS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",  # emulating one takes longer than drawing without
    "--no-proxy-server",
    # Routes see neither redirects nor the browser's own requests. This rule covers those.
    f"--host-resolver-rules=MAP *{_MADE_UP} {LOOPBACK}, MAP * ~NOTFOUND, "
    + ", ".join(f"EXCLUDE {host}" for host in _HOSTS),
]
_BLOCK_COOKIES = {"profile": {"default_content_setting_values": {"cookies": 2}}}
_ERROR_STATUS = re.compile("Failed to load resource: the server responded with a status of")


class Chromium:
    """One person's browser. Its profile outlives a restart, as theirs does.

    `complaints` gathers console errors (which CSP violations are), script errors, and requests
    to other hosts.
    """

    def __init__(self, playwright, executable, profile):
        self._playwright = playwright
        self._executable = executable
        self._profile = profile
        self._context = None
        self._navigations = set()
        self.complaints = []

    def start(self, *, cookies=True, **options):
        """Start the browser, quitting it first if it runs, and return its tab."""
        self.quit()
        if not cookies:
            preferences = self._profile / "Default" / "Preferences"
            preferences.parent.mkdir(parents=True, exist_ok=True)
            preferences.write_text(json.dumps(_BLOCK_COOKIES))
        self._context = context = self._playwright.chromium.launch_persistent_context(
            self._profile, executable_path=self._executable, args=_ARGUMENTS, **options
        )
        context.route(_is_outside, lambda route: route.abort())
        context.on("request", self._note_request)
        context.on("console", self._note_message)
        context.on("weberror", lambda error: self.complaints.append(str(error.error)))
        return context.pages[0]

    def another(self):
        """Return somebody else's browser, whose complaints count as this one's."""
        other = Chromium(self._playwright, self._executable, self._profile.with_suffix(".other"))
        other.complaints = self.complaints
        return other

    def quit(self):
        if self._context:
            self._context.close()
            self._context = None

    def _note_request(self, request):
        if request.is_navigation_request():
            self._navigations.add(request.url)
        if _is_outside(request.url):
            self.complaints.append(f"A request to {request.url}")

    def _note_message(self, message):
        # Chromium reports a page's own 4xx or 5xx status here. Tests assert those themselves.
        url = message.location["url"].partition("#")[0]
        own = _ERROR_STATUS.match(message.text) and url in self._navigations
        if message.type in ("error", "warning") and not own:
            self.complaints.append(message.text)


class VirtualAuthenticator:
    """Chromium's virtual fingerprint reader. It answers only while it is touched.

    Otherwise it would take up the sign-in page's offer of autofill at once, every time.
    """

    def __init__(self, tab, transport="internal"):
        self._devtools = tab.context.new_cdp_session(tab)
        self._devtools.send("WebAuthn.enable")
        options = {
            "protocol": "ctap2",
            "transport": transport,
            "hasResidentKey": True,
            "hasUserVerification": True,
            "isUserVerified": True,
            "automaticPresenceSimulation": False,
        }
        self._id = self._devtools.send("WebAuthn.addVirtualAuthenticator", {"options": options})

    @contextmanager
    def touched(self, *, is_recognised=True):
        self._set("UserVerified", isUserVerified=is_recognised)
        self._set("AutomaticPresenceSimulation", enabled=True)
        yield
        self._set("AutomaticPresenceSimulation", enabled=False)

    def credentials(self):
        return self._devtools.send("WebAuthn.getCredentials", self._id)["credentials"]

    def replace_credentials(self, credentials):
        self._devtools.send("WebAuthn.clearCredentials", self._id)
        for credential in credentials:
            self._devtools.send("WebAuthn.addCredential", self._id | {"credential": credential})

    def _set(self, what, **values):
        self._devtools.send(f"WebAuthn.set{what}", self._id | values)


def _is_outside(url):
    host = urlsplit(url).hostname
    return host not in (None, *_HOSTS) and not host.endswith(_MADE_UP)


@pytest.fixture
def chromium(missing, tmp_path):
    """A browser, not yet started. The test fails if it has any complaint at the end."""
    executable = shutil.which("chromium") or missing("Chromium")
    # Not for the whole session: Playwright's event loop would get in the way of async views.
    with sync_playwright() as playwright:
        browser = Chromium(playwright, executable, tmp_path / "chromium")
        yield browser
        browser.quit()
    if browser.complaints:
        pytest.fail("\n".join(["Chromium complained:", *browser.complaints]))
