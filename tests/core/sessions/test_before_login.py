"""The `before_login` and `listeners` settings.

test_login_matrix.py tests a refusal by `before_login` for every sign-in method.
"""

import re
import sys
from types import ModuleType

import pyotp
import pytest
from markupsafe import Markup

from authmw import AccountError, ConfigError, EventKind, Profile
from authmw.testing import login_as
from tests.support import all_features
from tests.support.actions import AUTH, enter_code, set_up_app, submit
from tests.support.fakes import Directory, attempt, count
from tests.support.site import PASSWORD, SAME_ORIGIN

make_site = all_features.make_site

NEW = dict.fromkeys(("new_password", "repeat_password"), "seven quiet harbour lamps")


class Hook:
    def __init__(self):
        self.answer, self.asked = None, []

    def __call__(self, user, request):
        self.asked.append((user.username, request.path))
        return self.answer(user, request) if callable(self.answer) else self.answer


@pytest.fixture
def hook():
    return Hook()


@pytest.fixture
def site(make_site, hook):
    site = make_site(before_login=hook)
    site.users.add("mira", PASSWORD, "mira@example.test")
    return site


def test_before_login_is_called_once_for_a_session_and_not_for_each_request(site, hook):
    assert site.signed_in().who() == "mira"
    assert hook.asked == [("mira", f"{AUTH}/login")]


def test_before_logins_message_is_shown_as_text_and_recorded(site, hook, database_url):
    hook.answer, heard = Markup("Pay <b>first</b> {now}."), []
    site.auth.add_listener(heard.append)
    assert "Pay &lt;b&gt;first&lt;/b&gt; {now}." in site.browser().sign_in(status=403).text
    answer = site.browser().sign_in_json(remember=True, status=403).json
    assert (answer["status"], answer["message"]) == ("LOGIN_ERROR_ACTIVE", str(hook.answer))
    assert count(database_url, "sessions") == count(database_url, "keys") == 0
    assert {(one.kind, one.username) for one in heard} == {(EventKind.SIGN_IN_FAILED, "mira")}
    assert "Pay" in heard[0].detail


def test_a_refusal_does_not_count_as_a_failed_attempt(site, hook):
    hook.answer = "Not now."
    assert {attempt(site, password=PASSWORD) for _ in range(12)} == {403}


def test_before_login_is_not_called_until_all_credentials_are_accepted(site, hook, clock):
    app = set_up_app(site.signed_in(), clock)
    site.users.add("gone", PASSWORD)
    site.users.deactivate("gone")
    hook.asked.clear()
    statuses = [attempt(site), attempt(site, "nobody"), attempt(site, "gone", PASSWORD)]
    browser = site.signed_in()
    submit(browser.get(f"{AUTH}/mfa"), 401, code="not a code")
    assert (statuses, hook.asked) == ([401, 401, 403], [])
    enter_code(browser, app.code())
    assert (browser.who(), len(hook.asked)) == ("mira", 1)


def test_before_login_is_not_called_for_a_copied_remember_me_token(site, hook):
    browser = site.signed_in(remember=True)
    copy = browser.cookie("remember")
    for _ in range(2):
        site.clock.advance(hours=2)
        assert browser.who() == "mira"
    hook.answer, hook.asked = "Not now.", []
    assert (site.who(copy), hook.asked) == (None, [])
    assert browser.who() is None  # the theft was noticed all the same


def test_a_remembered_user_is_a_guest_for_as_long_as_before_login_refuses(site, hook):
    browser = site.signed_in(remember=True)
    browser.forget()
    hook.answer = "Not now."
    assert [browser.who() for _ in range(3)] == [None] * 3
    hook.answer = lambda *_: 1 / 0
    browser.get("/wiki/about", status=503)
    hook.answer = None
    assert browser.who() == "mira"


def test_autologin_gives_a_guest_or_503(make_site, hook):
    browser = make_site(method=Directory(autologin=Profile("mira")), before_login=hook).browser()
    hook.answer = "Not now."
    assert (browser.who(), browser.cookies) == (None, {})
    hook.answer = lambda *_: 1 / 0
    browser.get("/wiki/about", status=503)


@pytest.mark.parametrize(
    "answer", [True, False, "", 0, lambda user, request: int(request.POST["password"])]
)
def test_an_error_grants_no_access_and_logs_no_password(site, hook, answer, caplog):
    hook.answer, browser = answer, site.browser()
    assert "Retry-After" in browser.sign_in(status=503).headers
    assert browser.who() is None
    assert "before_login" in caplog.text
    assert PASSWORD not in caplog.text


@pytest.mark.every_database
def test_before_login_may_change_the_account(site, hook):
    hook.answer = lambda user, request: site.users.add_to_group(user, "seen")
    assert site.browser().sign_in_json().json["user"]["groups"] == ["seen"]
    hook.answer = lambda user, request: site.users.deactivate(user)
    site.browser().sign_in(status=403)


def test_someone_who_registers_can_be_refused(site, hook):
    hook.answer, browser = "Not yet.", site.browser()
    submit(browser.get(f"{AUTH}/register"), email="kim@example.test")
    assert "Not yet." in submit(browser.get(site.inbox.link()), 403, username="kim", **NEW)
    assert browser.who() is None


@pytest.mark.parametrize(("answer", "status"), [("Not now.", 403), (lambda *_: 1 / 0, 503)])
def test_before_login_is_called_before_credentials_change(
    site, hook, clock, database_url, answer, status
):
    browser, hook.answer = site.signed_in(), answer
    fields = {"old_password": PASSWORD, **NEW}
    browser.post(f"{AUTH}/account/password", fields, SAME_ORIGIN, status=status)
    page = browser.get(f"{AUTH}/account/totp/new")
    code = pyotp.TOTP(re.search(r"secret=(\w+)", page.text)[1]).at(int(clock.now))
    submit(page, status, code=code)
    assert (browser.who(), count(database_url, "factors")) == ("mira", 0)
    hook.answer, hook.asked = None, []
    browser.post(f"{AUTH}/account/password", fields, SAME_ORIGIN, status=303)
    set_up_app(browser, clock)
    assert len(hook.asked) == 2


def test_login_as_reports_a_refusal(site, hook):
    hook.answer = "Not now."
    with pytest.raises(AccountError, match="refused 'mira': Not now"):
        login_as(site.browser(), "mira")


def test_functions_may_be_given_by_their_names(make_site, monkeypatch):
    module, events = ModuleType("mysite.auth"), []
    module.check = lambda user, request: None if user.groups else "Your subscription has ended."
    module.listen = events.append
    monkeypatch.setitem(sys.modules, "mysite.auth", module)
    site = make_site(before_login="mysite.auth:check", listeners="mysite.auth:listen")
    mira = site.users.add("mira", PASSWORD)
    assert [(event.kind, event.user_id) for event in events] == [("user_added", mira.user_id)]
    assert "Your subscription has ended." in site.browser().sign_in(status=403)
    site.users.add_to_group(mira, "subscribers")
    assert site.signed_in().who() == "mira"


@pytest.mark.parametrize("key", ["before_login", "listeners"])
@pytest.mark.parametrize("name", ["nowhere:check", "os:sep", "asyncio:sleep", "a b:"])
def test_a_name_that_is_no_function_stops_the_start(make_site, key, name):
    with pytest.raises(ConfigError, match=f"{key}: "):
        make_site({key: name})
