"""The panel's pages show names and sentences, and the audit log says which groups changed."""

import re

import pytest

from authmw import EventKind, Profile
from authmw.web import event_details
from tests.features.admin.audit.helpers import PAGE, audit_of, column, record, shown
from tests.features.admin.people.helpers import SESSIONS, USERS, notice, page_of, post, rows
from tests.i18n.test_languages import messages
from tests.support.actions import AUTH, bearer, make_token, operators_token
from tests.support.fakes import Directory

ACCOUNT = f"{AUTH}/account"
# As version 0.1 stored them.
STORED = [
    ("signed_in", "remember recovery_code", "On a remembered device. Second factor: Recovery code"),
    ("sign_in_failed", "LOGIN_ERROR_PASSWORD WRONG_CODE", "Refused: “That code is not right.”"),
    ("sign_in_failed", "LOGIN_ERROR_ACTIVE ACTIVE_ERROR", "The account is not active"),
    (
        "sign_in_failed",
        "LOGIN_ERROR_ACTIVE autologin Pay {first}",
        "Automatically. Refused: “Pay {first}”",
    ),
    (
        "sign_in_failed",
        "LOGIN_ERROR_ATTEMPTS too many wrong guesses by account",
        "Too many failed attempts for this name",
    ),
    ("login_tried", "LOGIN_SUCCESS_CREATE_PROFILE", "Accepted"),
    ("session_ended", "ldap no longer accepts it", "No longer accepted by: Directory (LDAP)"),
    (
        "token_revoked",
        "all 2: user_deleted",
        "All of the user's tokens (2). The account was deleted",
    ),
    ("token_added", "7: revoked", "“revoked” (token 7)"),
    ("groups_changed", "joined SIGN_IN", "Added to the group “SIGN_IN”"),
    ("groups_changed", "ops, staff", "The method now grants: ops, staff"),
    ("groups_changed", "", "The method now grants no group"),
    ("factor_added", "totp", "Authenticator app"),
    ("email_changed", " to a@example.test", "Set to a@example.test"),
    ("session_ended", "a reason from a later release", "a reason from a later release"),
]


def test_stored_details_are_shown_as_sentences_and_exported_as_they_are(site, admin):
    for kind, detail, _ in STORED:
        record(site, EventKind(kind), "mira", detail=detail)
    page = admin.get(PAGE, {"user": "mira"})
    assert [row[-1] for row in shown(page)[:-1]] == [said for _, _, said in reversed(STORED)]
    assert "remember recovery_code" in column(admin, "detail")
    german = admin.get(PAGE, headers={"Accept-Language": "de"})
    german.mustcontain("Abgelehnt: „Der Code ist falsch.“", no=["LOGIN_ERROR", "DETAIL_"])


def test_every_pattern_has_a_message_that_uses_all_its_parts():
    english = messages("en")
    for patterns in (*event_details._PATTERNS.values(), event_details._FACTORS):
        for pattern, message in patterns.items():
            [text] = english[f"DETAIL_{message}"].forms
            assert set(re.findall(r"\{(\w+)\}", text)) == set(re.compile(pattern).groupindex)


def test_the_log_says_which_groups_were_gained_and_lost(site, make_site):
    foo, heard = Directory(), []
    site = make_site(method=["db", foo])
    admin = site.signed_in("root")
    site.auth.add_listener(heard.append)

    def changes():
        found = [(one.method, one.detail) for one in heard if one.kind == "groups_changed"]
        heard.clear()
        return found

    def signs_in_with(*groups):
        foo.people["noor"] = Profile("noor", groups=groups)
        site.signed_in("noor")
        return changes()

    assert signs_in_with("ops", "staff") == [("foo", "joined ops"), ("foo", "joined staff")]
    assert signs_in_with("staff", "ops") == []
    assert signs_in_with("staff", "wardens") == [("foo", "joined wardens"), ("foo", "left ops")]
    assert "will now stay" in notice(post(admin, page_of(site, "noor"), "join", group="staff"))
    assert changes() == [("", "also granted staff")]
    assert signs_in_with("wardens") == [("foo", "still in staff")]
    site.users.link("noor", "db")
    assert changes() == [("foo", "left wardens")]


@pytest.mark.every_database
def test_a_script_with_an_expired_token_stays_out_of_recent_sign_ins(site, make_site, clock):
    site = make_site(features="tokens")
    token = operators_token(site)
    clock.advance(days=2)
    for _ in range(15):
        site.browser().get("/wiki/about", headers=bearer(token), status=401)
    site.browser().sign_in(password="a guess", status=401)
    audit_of(site).flush()
    listed = site.signed_in().get(ACCOUNT).html("table")[1].select("td[data-label=Result]")
    assert [cell.text for cell in listed] == ["Signed in", "Failed"]
    assert len(column(site.signed_in("root"), "kind", method="token")) == 11


def test_a_summary_row_says_how_many_attempts_it_covers(site):
    for _ in range(13):
        site.browser().sign_in_json(password="a guess", status="*")
    audit_of(site).flush()
    site.signed_in(address="192.0.2.9").get(ACCOUNT).mustcontain("3 times")


@pytest.mark.parametrize(
    ("settings", "name"), [({}, "Local account"), ({"db.label": "Guest list"}, "Guest list")]
)
def test_a_method_is_called_by_its_label_or_a_plain_name(site, make_site, settings, name):
    admin = make_site(settings).signed_in("root")
    for path in (ACCOUNT, USERS, page_of(site, "root"), SESSIONS, PAGE):
        texts = list(admin.get(path).html.main.stripped_strings)
        assert name in texts, path
        assert not {"db", "None"} & set(texts), path


@pytest.mark.parametrize(
    ("days", "date"), [("٣٠", "Feb 14"), ("３０", "Feb 14"), ("۱٫۵", "Jan 16"), ("1,5", "Jan 16")]
)
def test_a_tokens_days_take_the_digits_of_any_script(site, make_site, days, date):
    browser = make_site(features="tokens").signed_in()
    make_token(browser, days=days)
    page = browser.get(f"{ACCOUNT}/tokens")
    assert rows(page)[0][1].startswith(date)
    assert page.html.find(id="days")["type"] == "text"
