"""Every sign-in method against every state of the account.

A client gets the credentials for its method while the account is normal. Then the account's state
changes, and the client tries to sign in.
"""

import pytest

from authmw import LoginResult, Plugin, Profile
from tests.support.actions import (
    AUTH,
    add_passkey,
    bearer,
    enter_code,
    make_token,
    passkey_options,
    set_up_app,
    submit,
)
from tests.support.all_features import EVERYTHING
from tests.support.redirect_plugin import Tickets
from tests.support.sign_in_links import sign_in_link
from tests.support.site import PASSWORD, SAME_ORIGIN

STATES = ("ordinary", "inactive", "removed", "has_factor", "must_enrol", "feature_off")
# "step" is a guest who is asked for a factor, and "enrol" one who is told to set one up.
TABLE = {
    "form": ("in", "out", "out", "step", "enrol", "out"),
    "json": ("in", "out", "out", "step", "enrol", "out"),
    "another_method": ("in", "out", "out", "step", "enrol", "out"),
    "provider": ("in", "out", "out", "step", "enrol", "out"),
    "autologin": ("in", "out", "out", "step", "enrol", "out"),
    "session": ("in", "out", "out", "out", "out", "out"),
    "remember_me": ("in", "out", "out", "out", "out", "out"),
    "token": ("in", "out", "out", "out", "out", "out"),
    "old_reset_link": ("in", "out", "out", "out", "enrol", "out"),
    "new_reset_link": ("in", "out", "out", "step", "enrol", "out"),
    "invitation": ("in", "out", "out", "step", "enrol", "out"),
    "old_sign_in_link": ("in", "out", "out", "out", "enrol", "out"),
    "new_sign_in_link": ("in", "out", "out", "step", "enrol", "out"),
    # These have a factor from the start.
    "passkey": ("in", "out", "out", "in", "in", "out"),
    "code_after_password": ("in", "out", "out", "in", "in", "out"),
    "recovery_code_after_password": ("in", "out", "out", "in", "in", "out"),
    "remember_me_with_factor": ("in", "out", "out", "in", "in", "in"),
    "token_with_factor": ("in", "out", "out", "in", "in", "in"),
}
LOCAL = ("old_reset_link", "new_reset_link", "invitation", "old_sign_in_link", "new_sign_in_link")
NEW_PASSWORD = "seven quiet harbour lamps"


class Source(Tickets):
    """A method that knows mira by password, header and provider, until she is removed."""

    name = "source"
    takes_password = notices_removal = knows_mira = True

    def login(self, username, password):
        if self.knows_mira and (username, password) == ("mira", PASSWORD):
            return LoginResult.success(Profile("mira"))
        return LoginResult.unknown_user()

    def autologin(self, request):
        return Profile("mira") if self.knows_mira and "X-Mira" in request.headers else None

    def callback(self, flow, query):
        return super().callback(flow, query) if self.knows_mira else LoginResult.unknown_user()

    def validate_session(self, user_row):
        return self.knows_mira


class ById(Plugin):
    name = "by_id"

    def __init__(self, knows_mira):
        self.knows_mira = knows_mira

    def login(self, username, password):
        if self.knows_mira() and password == "another password":
            return LoginResult.success({"user_id": self.users.find(username).user_id})
        return LoginResult.unknown_user()


class World:
    """Each sign-in method is a generator that yields once ready, and then tries `self.browser`."""

    def __init__(self, make_site, clock, is_local):
        self.make_site, self.clock, self.is_local = make_site, clock, is_local
        self.source, self.has_factor, self.headers = Source(), False, {}
        self.restart()
        if is_local:
            self.site.users.add("mira", PASSWORD, "mira@example.test")
        self.site.signed_in()
        self.browser = self.site.browser()

    def restart(self, **settings):
        settings.setdefault("features", f"{EVERYTHING} email_login")
        source = self.source = self._copy_of_source()
        self.site = self.make_site(
            method=["db", source, ById(lambda: source.knows_mira)], **settings
        )

    def _copy_of_source(self):
        source = Source()
        source.issued = self.source.issued
        return source

    def enrol(self, browser=None):
        self.has_factor = True
        return set_up_app(browser or self.site.signed_in(), self.clock)

    def become(self, state):
        if state == "inactive":
            self.site.users.deactivate("mira")
        elif state == "removed":
            if self.is_local:
                self.site.users.link("mira", "source")
            self.source.knows_mira = False
        elif state == "must_enrol":
            self.restart(require_mfa="everyone")
        elif state in ("has_factor", "feature_off") and not self.has_factor:
            self.enrol()
        if state == "feature_off":
            self.restart(features="reset tokens email_login")
        self.browser.app = self.site.browser().app

    def result(self):
        who = self.browser.get("/wiki/about", headers=self.headers, status="*")
        proxied = self.browser.get(f"{AUTH}/verify", headers=self.headers, status="*")
        is_in = who.status_int == 200 and who.json["user"] is not None
        assert (proxied.status_int == 200) == is_in
        if is_in:
            return "in"
        assert self.browser.get(f"{AUTH}/account", status="*").status_int == 302
        step = self.browser.get(f"{AUTH}/mfa", status="*")
        if step.status_int != 200:
            return "out"
        return "enrol" if "/mfa/totp/new" in step else "step"

    def form(self):
        yield
        self.browser.sign_in(remember=True, status="*")

    def json(self):
        yield
        self.browser.sign_in_json(remember=True, status="*")

    def another_method(self):
        yield
        self.browser.sign_in(password="another password", status="*")

    def provider(self):
        back = self.source.approve(self.browser.get(f"{AUTH}/login/source").location)
        yield
        self.browser.get(back, status="*")

    def autologin(self):
        yield
        self.headers = {"X-Mira": "1"}
        self.browser.get(f"{AUTH}/login", headers=self.headers, status="*")

    def session(self):
        self.browser.sign_in()
        yield

    def remember_me(self):
        self.browser.sign_in(remember=True)
        self.browser.forget()
        yield

    def remember_me_with_factor(self):
        app = self.enrol()
        self.browser.sign_in(remember=True)
        enter_code(self.browser, app.code())
        self.browser.forget()
        yield

    def token(self):
        self.headers = bearer(make_token(self.site.signed_in()))
        yield

    def token_with_factor(self):
        self.enrol(owner := self.site.signed_in())
        self.headers = bearer(make_token(owner))
        yield

    def old_reset_link(self):
        self.ask_for_reset()
        link = self.site.inbox.link()
        yield
        self.choose_password(link)

    def new_reset_link(self):
        yield
        self.ask_for_reset()
        self.follow_any_link()

    def invitation(self):
        self.site.users.add("root", PASSWORD, admin=True)
        set_up_app(root := self.site.signed_in("root"), self.clock)
        yield
        root.app, page = (
            self.browser.app,
            f"{AUTH}/admin/users/{self.site.users.find('mira').user_id}",
        )
        assert root.post(page, {"action": "invite"}, SAME_ORIGIN, status="*").status_int in (
            303,
            400,
        )
        self.follow_any_link()

    def old_sign_in_link(self):
        link = sign_in_link(self.site)
        yield
        self.browser.post(link, {}, SAME_ORIGIN, status="*")

    def new_sign_in_link(self):
        yield
        submit(self.browser.get(f"{AUTH}/login/email"), email="mira@example.test")
        for link in self.mailed_links():
            self.browser.post(link, {}, SAME_ORIGIN, status="*")

    def passkey(self):
        self.has_factor, key = True, add_passkey(self.site.signed_in())
        page = self.browser.get(f"{AUTH}/login")
        yield
        submit(page, "*", credential=key.get(passkey_options(page)))

    def code_after_password(self, code=lambda app: app.code()):
        app = self.enrol()
        page = self.browser.sign_in().follow()
        yield
        submit(page, "*", code=code(app))

    def recovery_code_after_password(self):
        return self.code_after_password(lambda app: app.recovery_codes[0])

    def ask_for_reset(self):
        submit(self.browser.get(f"{AUTH}/reset"), email="mira@example.test")

    def mailed_links(self):
        text = "".join(message.get_content() for message in self.site.inbox.take())
        return [line for line in text.splitlines() if "token=" in line]

    def follow_any_link(self):
        for link in self.mailed_links():
            self.choose_password(link)

    def choose_password(self, link):
        fields = {"new_password": NEW_PASSWORD, "repeat_password": NEW_PASSWORD}
        self.browser.post(link, fields, SAME_ORIGIN, status="*")


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("way", TABLE)
def test_each_sign_in_method_in_each_state(make_site, clock, way, state):
    world = World(make_site, clock, way in LOCAL)
    visit = getattr(world, way)()
    next(visit)
    world.become(state)
    next(visit, None)
    assert world.result() == TABLE[way][STATES.index(state)]


@pytest.mark.parametrize("way", TABLE)
def test_before_login_can_refuse_each_sign_in_method_that_opens_a_session(make_site, clock, way):
    world = World(make_site, clock, way in LOCAL)
    visit = getattr(world, way)()
    next(visit)
    world.restart(before_login=lambda user, request: "Not now.")
    world.become("ordinary")
    next(visit, None)
    assert world.result() == ("in" if way in ("session", "token", "token_with_factor") else "out")
