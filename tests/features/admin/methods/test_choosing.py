"""The list of methods, and how a saved change reaches the workers."""

import itertools
import os

import pytest

from authmw import Unavailable
from authmw.core.loading.discovery import available
from authmw.core.methods.chain import ConcurrentChange
from tests.core.sessions.test_statement_count import cost, statements  # noqa: F401
from tests.features.admin.methods.conftest import GATE
from tests.features.admin.methods.forms import (
    LIST,
    WORD,
    alert,
    answered,
    choose,
    configure,
    overwrite,
    page_of,
    send,
    try_login,
)
from tests.support.fakes import administering, attempt
from tests.support.site import PASSWORD, SAME_ORIGIN

pytestmark = pytest.mark.every_database

ANYONE = """
from authmw import LoginResult, Profile
def login_{0}(username, password): return LoginResult.success(Profile(username))
"""


def listed(browser):
    rows = browser.get(LIST).html.select(".methods li")
    return {(row.select_one(".about > code") or row.h2).get_text(): row.get_text() for row in rows}


def test_each_method_has_a_plain_name_and_a_line_on_what_it_is_for(worker, site, drop_in):
    drop_in(
        "club", '"""For the <b>club</b>.\n\nMore."""\nlabel = "Club card"' + ANYONE.format("club")
    )
    admin = worker({"corp.plugin": "ldap"}).signed_in("root")
    rows = {name: " ".join(text.split()) for name, text in listed(admin).items()}
    assert rows["db"].startswith("Local account db In use Accounts whose passwords this site")
    assert rows["corp"].startswith("Directory (LDAP) corp Checks passwords with Active Directory")
    assert rows["club"].startswith("Club card club For the <b>club</b>. Place")
    assert rows["gate"].startswith("gate A plugin that was added to this site.")
    assert not [text for text in rows.values() if "authmw.plugins" in text or "METHOD_" in text]


def test_a_file_is_listed_as_soon_as_it_is_there_and_a_broken_one_says_why(admin, drop_in):
    assert list(listed(admin)) == ["db", *sorted({*available(None), "gate"} - {"db"})]
    drop_in("late", ANYONE.format("late"))
    drop_in("torn", "raise ValueError('<b>torn</b>')")
    drop_in("odd", ANYONE.format("odd") + "locale_dir = 3")
    rows = listed(admin)
    assert "TypeError" in rows["odd"]
    assert "auth_late.py" in page_of(admin, "late")
    assert "ValueError: <b>torn</b>" in rows["torn"]
    assert not page_of(admin, "torn").forms
    assert "<b>torn</b>" in choose(admin, 400, torn=2).html.get_text()


def test_looking_runs_a_file_once_and_no_hook(admin, calls):
    listed(admin), listed(admin), page_of(admin)
    assert calls() == ["loaded"]


def test_a_method_that_is_moved_gets_its_place(admin, drop_in, database_url, stored):
    for name in "ab":
        drop_in(name, ANYONE.format(name))
    for before, places, after in [
        ("db", {"a": 1}, "a db"),
        ("db", {"a": 5, "b": 3}, "db b a"),
        ("db a b", {"b": 1}, "b db a"),
        ("db a b", {"db": 2}, "a db b"),
        ("db a b", {"a": ""}, "db b"),
    ]:
        overwrite(database_url, {"method": before})
        choose(admin, **places)
        assert stored() == {"method": after}


def test_a_refused_choice_shows_the_message_and_what_was_chosen(admin, stored):
    page = choose(admin, 400, ldap=1)
    assert "ldap.url: required" in page.html.select_one(".methods .error").get_text()
    assert page.form["place.ldap"].value == "1"
    assert "At least one" in alert(choose(admin, 400, db=""))
    assert "At least one" in alert(configure(admin, method="db", place="", status=400))
    assert stored() == {}


def test_a_method_that_is_down_blocks_no_other_change_and_can_be_removed(
    admin, database_url, stored, drop_in
):
    drop_in("a", ANYONE.format("a"))
    overwrite(database_url, {"method": "db gate gone no:name", "gate.url": "gate://down"})
    choose(admin, a=2, gone="", **{"no:name": ""})
    configure(admin, place="")
    assert stored() == {"method": "db a", "gate.url": "gate://down"}


def test_a_method_is_configured_first_and_chosen_later(site, admin):
    configure(admin, {"secret.word": WORD})
    assert attempt(site, "noor", WORD) == 401
    choose(admin, gate=2)
    assert attempt(site, "noor", WORD) == 200


def test_a_change_holds_on_another_workers_next_request(admin, worker):
    configure(admin, place="2")
    noor = worker().signed_in("noor", "open sesame")
    configure(admin, {"set.groups": "staff"})
    assert noor.seen()["user"]["groups"] == ["staff"]


def test_a_method_is_rebuilt_for_its_own_changes_alone(admin, worker, calls, clock):
    configure(admin, {"secret.word": WORD}, place="2")
    noor = worker().signed_in("noor", WORD)
    admin.get(LIST)  # which tests each method in use, unless that very one has just passed
    calls()
    configure(admin, {"set.label": "Local"}, method="db")
    choose(admin, gate=1)
    clock.advance(5)
    assert (noor.who(), calls()) == ("noor", [])


def test_workers_take_up_an_edited_file_within_two_seconds(site, admin, worker, drop_in, clock):
    configure(admin, place="2")
    browsers = [one.signed_in("noor", "open sesame") for one in (site, worker())]
    drop_in("gate", GATE.replace('("noor",)', "()"))
    clock.advance(2)
    assert [browser.who() for browser in browsers] == [None, None]


@pytest.fixture
def writing(plugin_dir, clock, monkeypatch):
    """Write the plugin's file in steps: one now, and one during each wait."""

    def start(steps):
        def write_next(seconds=0):
            file = plugin_dir / "auth_gate.py"
            file.write_text(next(steps, GATE))
            os.utime(file, (clock.now, clock.now))

        monkeypatch.setattr(clock, "sleep", write_next)
        clock.advance(2)
        write_next()

    return start


@pytest.mark.parametrize("cut", ["def validate_session", "    return name in", " in config.admits"])
def test_a_half_written_file_signs_nobody_in_or_out(site, admin, writing, cut):
    configure(admin, place="2")
    noor, stranger = (site.signed_in(name, "open sesame") for name in ("noor", "tomas"))
    writing(iter([GATE[: GATE.index(cut)]]))
    assert (noor.who(), stranger.who()) == ("noor", None)


def test_a_file_that_keeps_changing_is_an_outage(site, admin, writing, drop_in, clock):
    configure(admin, place="2")
    noor = site.signed_in("noor", "open sesame")
    writing(f"{GATE}# {number}" for number in itertools.count())
    noor.get("/wiki/", status=503)
    assert "still being written" in listed(admin)["gate"]
    drop_in("gate", GATE)
    clock.advance(2)
    assert noor.who() == "noor"


@pytest.mark.parametrize("database_kind", ["sqlite"])
def test_a_session_still_costs_one_statement(statements, admin, database_url, clock):  # noqa: F811
    configure(admin, {"secret.word": WORD}, place="2")
    overwrite(database_url, {"method": "db gate gone"})
    admin.who()
    for _ in range(3):
        clock.advance(3)
        assert cost(statements, admin, "root") == 1


def test_the_second_of_two_administrators_is_told_and_may_save_again(site, admin, stored):
    page, overview = page_of(admin), admin.get(LIST)
    configure(site.signed_in("root"), {"set.groups": "theirs"}, place="2")
    assert "Someone else" in alert(overview.form.submit(status=409))
    page = send(try_login(page, {"set.groups": "mine"}), place="2", status=409)
    assert stored() == {"method": "db gate", "gate.groups": "theirs"}
    send(page)
    assert stored()["gate.groups"] == "mine"


def test_a_change_made_while_init_runs_is_not_overwritten(site, database_url, clock, stored):
    with administering(database_url, clock) as services:
        before = services.chain.saved()
        overwrite(database_url, {"db.label": "theirs"})
        with pytest.raises(ConcurrentChange):
            services.chain.save(before, {"db.label": "mine"})
    assert stored() == {"db.label": "theirs"}


def test_other_saved_settings_are_neither_lost_nor_a_conflict(admin, database_url, stored):
    page = page_of(admin)
    overwrite(database_url, {"audit_retention": "7d"})
    send(page, place="2")
    assert stored() == {"audit_retention": "7d", "method": "db gate"}


def test_reset_forgets_the_choice_and_db_alone(site, database_url, clock, stored):
    kept = {"audit_retention": "7d", "gate.word.sealed": "lost"}
    overwrite(database_url, {**kept, "method": "gate", "db.link_existing": "ture"})
    with administering(database_url, clock) as services:
        services.chain.reset()
    assert stored() == kept
    assert site.signed_in("root").who() == "root"


@pytest.mark.parametrize("document", ["{", "[]", '{"method": 3}'])
def test_a_corrupt_settings_document_is_an_outage_that_names_its_remedy(
    site, worker, database_url, document
):
    overwrite(database_url, document)
    assert attempt(site, "root", PASSWORD) == 503
    with pytest.raises(Unavailable, match="authmw method reset"):
        worker()
    site.auth._services.chain.reset()
    assert attempt(site, "root", PASSWORD) == 200


def test_where_code_sets_method_nothing_is_editable_and_nothing_saved_applies(
    admin, worker, stored, drop_in
):
    configure(admin, {"secret.word": WORD})
    before, fixed = stored(), worker(method="db gate").signed_in("root")
    assert not fixed.get(LIST).html.select("main select, main button")
    page = page_of(fixed)
    assert not page.html.select("[name^='set.'], [name^='secret.'], [value=save]")
    assert answered(try_login(page, password="open sesame"))["username"] == "noor"
    fields = {"action": "save", "revision": page.form["revision"].value, "set.groups": "a"}
    page = fixed.post(page.request.path, {**fields, "place": "2"}, SAME_ORIGIN, status=400)
    assert "change it there" in alert(page)
    assert {key: text for key, text in stored().items() if not key.startswith("site:")} == before
    assert "Restart" not in listed(fixed)["gate"]
    drop_in("gate", GATE + "\n")
    assert "Restart the site" in listed(fixed)["gate"]


def test_only_a_method_that_was_found_has_a_page(admin):
    for name in ("nope", "json:JSONDecoder", "..", "db.plugin", "%C3%A9", "a" * 300):
        page_of(admin, name, status=404)


def test_a_position_that_the_form_does_not_offer_is_refused(admin, stored):
    fields = {"action": "save", "revision": page_of(admin).form["revision"].value}
    for place in ("0", "-1", "1.5", "9" * 5000, "١", ["1"]):
        admin.post_json(LIST, {"place.db": place}, status=400)
        admin.post_json(f"{LIST}/methods/gate", {**fields, "place": place}, status=400)
    assert stored() == {}
