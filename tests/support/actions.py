"""Helpers that act as a user on the pages of the optional features."""

import re
from datetime import timedelta

import pyotp

from authmw.core.accounts.accounts import require_account
from tests.support.authenticator import Authenticator

ORIGIN = "http://localhost"
BASE_URL = f"{ORIGIN}/wiki"
AUTH = "/wiki/auth"


class Inbox:
    """A mailer that keeps what it is given."""

    def __init__(self):
        self._messages = []

    def __call__(self, message):
        self._messages.append(message)

    def take(self):
        """Return and forget the messages so far, once the site has sent all that were waiting."""
        self.flush()
        taken, self._messages = self._messages, []
        return taken

    def link(self):
        """Return the path and query of the one link in the mail so far."""
        bodies = "\n".join(message.get_content() for message in self.take())
        [link] = re.findall(rf"^{ORIGIN}(/\S+token=\S+)$", bodies, re.M)
        return link


def form(page, field):
    """Return the page's form that has this field."""
    return next(one for one in page.forms.values() if field in one.fields)


def submit(page, status=303, **fields):
    """Fill in and send the form that has the first of these fields."""
    chosen = form(page, next(iter(fields)))
    for name, value in fields.items():
        chosen[name] = value
    return chosen.submit(status=status)


def press(page, action, status=303):
    """Press a button, and confirm if the page asks."""
    forms = (one for one in page.forms.values() if "action" in one.fields)
    answer = next(one for one in forms if one["action"].value == action).submit(status="*")
    if answer.status_int == 409:
        return answer.form.submit(status=status)
    assert answer.status_int == status
    return answer


def error(page):
    return page.html.find(id="error").text


class App:
    """An authenticator app. Each code is of a new time step, since each works once."""

    def __init__(self, clock, page):
        self.clock = clock
        self.seed = page.html.find(id="key").text.replace(" ", "")
        self.recovery_codes = []

    def code(self):
        self.clock.advance(30)
        return self.code_at(0)

    def code_at(self, seconds_from_now):
        return pyotp.HOTP(self.seed).at(int(self.clock.now + seconds_from_now) // 30)

    def wrong_code(self):
        right = {self.code_at(seconds) for seconds in (-30, 0, 30)}
        return next(code for digit in "0123" if (code := digit * 6) not in right)


def recovery_codes(page):
    return [item.text for item in page.html.find(id="codes").find_all("li")]


def codes_if_any(answer):
    """Return the recovery codes that came with a new factor. Without any, it redirects."""
    return recovery_codes(answer) if answer.status_int == 200 else []


def set_up_app(browser, clock, route="/account/totp/new"):
    page = browser.get(AUTH + route, status=200)
    app = App(clock, page)
    app.recovery_codes = codes_if_any(submit(page, (200, 303), code=app.code()))
    return app


def enter_code(browser, code, status=303):
    return submit(browser.get(f"{AUTH}/mfa"), status, code=code)


def passkey_options(page):
    return page.html.find("form", {"data-passkey": True})["data-passkey"]


def add_passkey(browser, route="/account/passkeys/new", name="Phone", **abilities):
    page, key = browser.get(AUTH + route, status=200), Authenticator(ORIGIN, **abilities)
    answer = submit(page, (200, 303), credential=key.create(passkey_options(page)), name=name)
    key.recovery_codes = codes_if_any(answer)
    return key


def use_passkey(browser, key, route="/login", status=303, **twists):
    page = browser.get(AUTH + route)
    return submit(page, status, credential=key.get(passkey_options(page), **twists))


def make_token(browser, name="backup", days="30"):
    page = submit(browser.get(f"{AUTH}/account/tokens"), 200, days=days, name=name)
    return page.html.find(id="token").text


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def operators_token(site, username="mira"):
    """Make a token as the command line does, in no session."""
    services = site.auth._services
    return services.api_tokens.add(
        require_account(services.context, username), "cron", timedelta(days=1), None
    )
