from contextlib import ExitStack

import pytest

from authmw import EventKind, Unavailable
from authmw.core.audit import log
from tests.features.admin.audit.helpers import (
    EXPORT,
    PAGE,
    charted,
    column,
    exported,
    record,
    shown,
)
from tests.support.fakes import outage
from tests.support.site import PASSWORD, SAME_ORIGIN

pytestmark = pytest.mark.every_database(mysql=True)


def test_it_shows_who_did_what_when_and_from_where(site, admin, clock):
    clock.advance(5)
    site.browser("198.51.100.7").sign_in("MIRA ", "a guess", status=401)
    clock.advance(5)
    exported(admin, kind="signed_in")
    assert shown(admin.get(PAGE))[:3] == [
        [
            "Jan 15, 2027 08:00:10",
            "Log exported",
            "by root",
            "192.0.2.1",
            "",
            "With the filters kind=signed_in",
        ],
        [
            "Jan 15, 2027 08:00:05",
            "Sign-in failed",
            "mira",
            "198.51.100.7",
            "Local account",
            "Wrong password",
        ],
        [
            "Jan 15, 2027 08:00:00",
            "Signed in",
            "root",
            "192.0.2.1",
            "Local account",
            "Ordinary sign-in",
        ],
    ]


def test_only_administrators_read_it(site):
    mira = site.signed_in()
    for path in (PAGE, EXPORT):
        site.browser().get(path, status=302)
        mira.get(path, status=403)


def test_filters_narrow_the_page_and_the_export_alike(site, clock):
    invited = EventKind.USER_INVITED
    record(site, invited, "Zoë", method="ldap", address="2001:db8::1", detail="a")
    clock.advance(hours=15, minutes=59, seconds=59.5)
    record(site, invited, "zoe", actor="Zoë", detail="b")
    clock.advance(0.5)
    record(site, invited, "Zoë", actor="Zoë", method="LDAP", detail="c")
    admin = site.signed_in("root")
    for filters, expected in [
        ({}, "cba"),
        ({"user": " ZOE\u0308"}, "cba"),
        ({"user": "zoe"}, "b"),
        ({"user": "z%"}, ""),
        ({"address": "2001:DB8:0::1"}, "a"),
        ({"method": "ldap"}, "a"),
        ({"until": "2027-01-15"}, "ba"),
        ({"since": "2027-01-16", "until": "2027-01-16", "user": "zoë"}, "c"),
    ]:
        page = admin.get(PAGE, {"kind": invited, **filters})
        assert "".join(row[-1] for row in shown(page)) == expected, filters
        assert "".join(column(admin, "detail", kind=invited, **filters)) == expected, filters


def test_a_bad_filter_is_explained_and_kept(admin):
    for name, typed, reason in [
        ("kind", "nothing", "no such kind"),
        ("user", "a" * 300, "not a username"),
        ("address", "192.0.2", "whole IP address"),
        ("method", "<b>", "name of a method"),
        ("since", "2027-02-30", "year-month-day"),
        ("until", "9999-12-31", "year-month-day"),
    ]:
        page = admin.get(PAGE, {name: typed}, status=400)
        assert reason in page.html.select_one("#error").text
        assert name == "kind" or page.forms[0][name].value == typed
        admin.get(EXPORT, {name: typed}, status=400).mustcontain(reason)
    admin.get(PAGE, {"since": "2027-01-02", "until": "2027-01-01"}, status=400)
    for before in ("nan_1", "1.0_" + "9" * 30, "x"):
        admin.get(PAGE, {"before": before}, status=404)
    admin.get(PAGE, {"until": "1970-01-01", "before": "0.0_" + "9" * 18}, status=200)


def test_paging_neither_skips_nor_repeats_while_events_arrive(site, admin, clock):
    for number in range(105):
        clock.advance(0.1 * (number % 7 == 0))
        record(site, EventKind.USER_INVITED, "mira", detail=str(number))
    page, seen = admin.get(PAGE, {"kind": "user_invited", "until": "2027-01-15"}), []
    for size in (50, 50, 5):
        assert len(shown(page)) == size
        seen += [int(row[-1]) for row in shown(page)]
        record(site, EventKind.USER_INVITED, "mira", detail="-1")
        link = page.html.select_one("a[rel=next]")
        page = link and admin.get(link["href"].partition("#")[0])
    assert (seen, page) == (list(range(104, -1, -1)), None)


def test_the_chart_counts_by_day_and_ends_on_the_filters_last(site, clock):
    site.signed_in()
    clock.advance(days=2)
    for _ in range(2):
        site.browser().sign_in_json("mira", "a guess", status=401)
    admin = site.signed_in("root")
    page = admin.get(PAGE)
    assert charted(page) == [(1, 2), (0, 0), (1, 0)] + [(0, 0)] * 27
    assert [bar.text for bar in page.html.select(".failures .bar")] == ["Jan 17: 2"]
    assert charted(admin.get(PAGE, {"until": "2027-01-15"}))[0] == (1, 0)


def test_hostile_text_stays_text(site, admin):
    site.users.add("=1+1<script>")
    record(site, EventKind.LOGIN_TRIED, actor="@x", detail="<img src=x>\r\n=2+2")
    page = admin.get(PAGE)
    assert not page.html.select("main script, img")
    assert shown(page)[1][2] == "=1+1<script>"
    tried, added = exported(admin)[:2]
    assert (tried["actor"], tried["detail"]) == ("'@x", r"<img src=x>\r\n=2+2")
    assert added["username"] == "'=1+1<script>"


def test_the_export_is_a_download_with_the_separator_of_the_readers_language(admin):
    for language, separator in [("en", ","), ("de", ";")]:
        page = admin.get(PAGE, {"user": "mira"}, headers={"Accept-Language": language})
        file = page.click(href="/export")
        assert file.headers["Content-Disposition"].startswith("attachment")
        assert file.headers["Cache-Control"] == "private, no-store"
        assert file.body.decode() == (
            "\ufefftime_utc,kind,username,actor,address,method,detail,count\r\n"
            "2027-01-15 08:00:00,user_added,mira,,,,,1\r\n"
        ).replace(",", separator)


def test_an_export_goes_on_from_batch_to_batch(site, admin, monkeypatch):
    monkeypatch.setattr(log, "EXPORT_BATCH", 2)
    for number in range(6):
        record(site, EventKind.USER_INVITED, detail=str(number))
    assert column(admin, "detail", kind="user_invited") == list("543210")


def test_an_export_that_fails_halfway_does_not_pass_for_whole(
    site, admin, monkeypatch, database_url
):
    monkeypatch.setattr(log, "EXPORT_BATCH", 2)
    with ExitStack() as stack:
        site.auth.add_listener(lambda _: stack.enter_context(outage(database_url, "events")))
        with pytest.raises(Unavailable):
            admin.get(EXPORT)


def test_a_head_request_exports_nothing(admin):
    assert admin.head(EXPORT).body == b""
    assert exported(admin, kind="audit_exported") == []


@pytest.mark.parametrize("language", ["en", "de", "fr", "es"])
def test_every_kind_has_a_name(admin, language):
    page = admin.get(PAGE, headers={"Accept-Language": language})
    assert len({option.text for option in page.html.select("#kind option")}) == len(EventKind) + 1
    page.mustcontain(no=["EVENT_", "AUDIT_"])


def keep_for(admin, days, status):
    form = admin.get(PAGE).forms[1]
    form["days"] = days
    return form.submit(status=status)


def kept(browser):
    return browser.get(PAGE).html.select_one("#days")["value"]


def test_shortening_the_retention_needs_a_confirmation(site, admin, make_site):
    question = keep_for(admin, "30", 409)
    question.mustcontain("older than 30 days")
    assert kept(admin) == "90"
    question.form.submit(status=303).follow().mustcontain("has been saved")
    keep_for(admin, "3650", 303)
    assert kept(make_site().signed_in("root")) == "3650"
    changes = exported(admin, kind="retention_changed", user="root")
    assert [row["detail"] for row in changes] == ["from 30 to 3650 days", "from 90 to 30 days"]


def test_the_retention_takes_any_digits_and_says_when_it_stays(admin):
    keep_for(admin, "١٢٠", 303).follow().mustcontain("has been saved")
    keep_for(admin, "120", 303).follow().mustcontain("nothing has changed")


def test_the_retention_is_bounded(admin):
    for typed in ("6", "3651", "", "-9", "1e2", "30.5", "9" * 5000):
        page = keep_for(admin, typed, 400)
        page.mustcontain("from 7 to 3650")
        assert page.forms[1]["days"].value == typed
    assert kept(admin) == "90"


def test_saving_the_retention_keeps_the_saved_methods(site, admin):
    site.auth._services.chain.choose(["db"])
    keep_for(admin, "100", 303)
    with site.auth._services.database.reading() as connection:
        assert (
            '"method"'
            in connection.exec_driver_sql("SELECT document FROM authmw_saved_settings").scalar()
        )


def test_a_retention_from_code_is_read_only(site, make_site):
    admin = make_site(audit_retention="36h").signed_in("root", PASSWORD)
    assert admin.get(PAGE).html.select_one("#days[readonly]")["value"] == "1.5"
    fields = {"action": "retention", "days": "30", "confirmed": "1"}
    admin.post(PAGE, fields, headers=SAME_ORIGIN, status=400).mustcontain("change it there")
    assert kept(site.signed_in("root")) == "90"
