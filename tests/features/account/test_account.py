import pytest

from authmw import LoginResult
from tests.support.fakes import Directory, attempt
from tests.support.site import PASSWORD, SAME_ORIGIN

pytestmark = pytest.mark.every_database

ACCOUNT, CHANGE = "/wiki/auth/account", "/wiki/auth/account/password"
NEW = "quince harbour velvet anchor"
FIREFOX = "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:140.0) Gecko/20100101 Firefox/140.0"
IPHONE = "Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) Version/18.0 Safari/604.1"


def change(browser, old=PASSWORD, new=NEW, repeat=None, status=303):
    form = browser.get(CHANGE).form
    form["old_password"], form["new_password"] = old, new
    form["repeat_password"] = new if repeat is None else repeat
    return form.submit(status=status)


def rows(browser, table=0):
    body = browser.get(ACCOUNT).html("tbody")[table]
    return [" ".join(row.text.split()) for row in body("tr")]


def forms(browser, action):
    return [one for one in browser.get(ACCOUNT).forms.values() if one["action"].value == action]


def test_a_guest_is_sent_to_sign_in_and_back(site):
    assert site.browser().get(ACCOUNT, status=302).location == f"/wiki/auth/login?next={ACCOUNT}"


def test_only_an_administrator_is_shown_the_panel(site, admin):
    site.signed_in().get(ACCOUNT).mustcontain("mira@example.test", no="/auth/admin")
    admin.get(ACCOUNT).mustcontain("/wiki/auth/admin")


def test_a_new_password_signs_out_every_other_device(site):
    own, other, closed = (site.signed_in(remember=True) for _ in range(3))
    closed.forget()
    former = f"{own.cookie()}; {own.cookie('remember')}"
    change(own).follow().mustcontain("Your password has been changed")
    assert [own.who(), other.who(), closed.who(), site.who(former)] == ["mira", None, None, None]
    assert (attempt(site, "mira", PASSWORD), attempt(site, "mira", NEW)) == (401, 200)
    own.forget()
    assert own.who() == "mira"


def test_the_browser_that_changed_the_password_stays_known(site):
    own = site.signed_in()
    change(own)
    assert [attempt(site) for _ in range(11)][-1] == 429
    own.sign_in("mira", NEW)


@pytest.mark.parametrize(
    ("typed", "status", "reason"),
    [
        ({"old": "a guess"}, 403, "current password is not right"),
        ({"old": ""}, 403, "current password is not right"),
        ({"old": "ж" * 3000}, 403, "current password is not right"),
        ({"repeat": "another"}, 400, "differ"),
        ({"new": "xq7"}, 400, "at least 8 characters"),
        ({"new": "mira@example.test"}, 400, "easy to guess"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refused_change_changes_nothing(site, typed, status, reason):
    own, other = site.signed_in(), site.signed_in()
    change(own, **typed, status=status).mustcontain(reason, no=[PASSWORD, NEW])
    assert (other.who(), attempt(site, "mira", PASSWORD)) == ("mira", 200)


def test_a_refusal_is_in_the_visitors_language(site):
    own = site.signed_in(HTTP_ACCEPT_LANGUAGE="de")
    change(own, new="xq7", status=400).mustcontain("mindestens 8 Zeichen.</p>", "zu kurz")


def test_attempts_at_the_old_password_share_the_sign_in_limit(site):
    own = site.signed_in()
    for _ in range(10):
        change(own, "a guess", status=403)
    assert change(own, status=429).headers["Retry-After"] == "900"
    own.sign_in(status=429)


def test_the_old_password_cannot_undo_a_reset_that_comes_meanwhile(site, monkeypatch):
    own, hasher = site.signed_in(), site.auth._services.context.hasher

    def verify_then_reset(*arguments):
        monkeypatch.undo()
        matches = hasher.verify(*arguments)
        site.users.set_password("mira", "walnut ferry quiet lantern")
        return matches

    monkeypatch.setattr(hasher, "verify", verify_then_reset)
    change(own, status=403)
    assert attempt(site, "mira", NEW) == 401


def test_an_external_account_has_no_password_to_change(make_site):
    site = make_site(method=[Directory(), "db"], foo={"store_password": True})
    own = site.signed_in()
    own.get(ACCOUNT).mustcontain("none to change here", no=CHANGE)
    fields = {"old_password": PASSWORD, "new_password": NEW, "repeat_password": NEW}
    own.post(CHANGE, fields, headers=SAME_ORIGIN, status=404)


def test_a_stored_password_is_not_changed_while_db_is_out_of_use(site, make_site):
    foo = Directory(login=LoginResult.success({"user_id": site.users.find("mira").user_id}))
    make_site(method=foo).signed_in().get(CHANGE, status=404)


def test_devices_are_listed_once_each_with_or_without_a_session(site, clock):
    site.signed_in(address="192.0.2.9")
    phone = site.signed_in(remember=True, address="192.0.2.7", HTTP_USER_AGENT=IPHONE)
    phone.forget()
    phone.who()
    clock.advance(hours=2)
    assert rows(site.signed_in(HTTP_USER_AGENT=FIREFOX)) == [
        "Firefox on Windows This device 192.0.2.1 Jan 15, 2027, 10:00 UTC",
        "Safari on iPhone Remembered 192.0.2.7 Jan 15, 2027, 08:00 UTC Sign out: Safari on iPhone",
    ]


@pytest.mark.parametrize("remember", [True, False])
def test_one_device_is_ended_with_any_key(site, clock, remember):
    kept = site.signed_in()
    clock.advance(1)
    ended, own = site.signed_in(remember=remember), site.signed_in()
    forms(own, "end_device")[0].submit().follow().mustcontain("has been signed out")
    assert [one.who() for one in (own, kept, ended)] == ["mira", "mira", None]


def test_other_sessions_are_ended_whether_or_not_they_have_a_remember_me_token(site):
    own, *others = (site.signed_in(remember=remember) for remember in (False, False, True))
    cookies = [other.cookie() for other in others]
    forms(own, "end_others")[0].submit(status=303)
    assert [site.who(cookie) for cookie in (own.cookie(), *cookies)] == ["mira", None, None]


def test_all_others_are_ended(site, admin):
    own, other, closed = (site.signed_in(remember=True) for _ in range(3))
    closed.forget()
    forms(own, "end_others")[0].submit(status=303)
    own.forget()
    assert [one.who() for one in (own, other, closed, admin)] == ["mira", None, None, "root"]


@pytest.mark.parametrize("device", ["session-1", "key-1", "", "session-" + "9" * 40])
def test_nobody_ends_another_users_device(site, device):
    root, own = site.signed_in("root", remember=device == "key-1"), site.signed_in()
    own.post(ACCOUNT, {"action": "end_device", "device": device}, headers=SAME_ORIGIN, status=303)
    assert (root.who(), own.who()) == ("root", "mira")


def test_looking_needs_no_recent_sign_in_but_changing_does(site, clock):
    own, other = site.signed_in(), site.signed_in()
    password_form = own.get(CHANGE).form
    clock.advance(minutes=15)
    asked = [forms(own, "end_others")[0].submit(), own.get(CHANGE), password_form.submit()]
    assert all(answer.location.endswith("&reauth=1") for answer in asked)
    assert other.who() == "mira"


def test_recent_sign_ins_are_the_users_own(site, admin, clock):
    clock.advance(60)
    attempt(site, "MIRA", address="198.51.100.4")
    clock.advance(60)
    assert rows(site.signed_in(), table=1) == [
        "Jan 15, 2027, 08:02 UTC Signed in 192.0.2.1 Local account",
        "Jan 15, 2027, 08:01 UTC Failed 198.51.100.4 Local account",
    ]


def test_a_link_cannot_inject_text_into_the_page(site):
    page = site.signed_in().get(ACCOUNT, {"done": "Call 555-0100"})
    page.mustcontain(no=["555-0100", 'class="notice"'])
