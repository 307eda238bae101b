"""The display name and the attributes that a profile puts on the user row."""

import copy
import dataclasses
import json
import pickle
from functools import reduce
from types import MappingProxyType

import pytest

from authmw import Profile
from tests.support.fakes import attempt, sql
from tests.support.site import PASSWORD, echo

pytestmark = pytest.mark.every_database

NAME, ATTRIBUTES = "Mira Holm", {"rooms": [4, "4a"], "boss": {"name": "Zoë"}, "desk": None}
MIRA = Profile("mira", display_name=NAME, attributes=ATTRIBUTES)
CIRCULAR = {}
CIRCULAR["self"] = CIRCULAR


def details(browser):
    user = browser.seen()["user"]
    return user["display_name"], user["attributes"]


def nested(depth):
    return {"deep": reduce(lambda inner, _: [inner], range(depth - 1), 0)}


@pytest.fixture(autouse=True)
def _mira_has_details(foo):
    foo.people["mira"] = MIRA


@pytest.fixture(params=["login", "validate_session"])
def after(request, foo_site, foo):
    """Return mira's details after a hook has given these fields of her profile."""
    browser = foo_site.signed_in()
    assert details(browser) == (NAME, ATTRIBUTES)

    def report(**fields):
        if request.param == "login":
            foo.people["mira"] = Profile("mira", **fields)
            foo_site.signed_in()
        else:
            foo.answers["validate_session"] = {"username": "mira", **fields}
        return details(browser)

    return report


def test_new_values_replace_the_old_and_none_keeps_them(after):
    assert after() == (NAME, ATTRIBUTES)
    assert after(display_name="Mira Ito") == ("Mira Ito", ATTRIBUTES)
    assert after(attributes=MappingProxyType({"floor": (2,)})) == ("Mira Ito", {"floor": [2]})
    assert after(display_name="", attributes={}) == ("", {})


def test_a_display_name_is_made_to_fit(after):
    for given, stored in [
        (" Zoe\u0308\n\tBerg ", "Zoë Berg"),
        ("Mira\0 \u202eHolm\ud800", "Mira Holm"),
        ("\U0001f98a" * 9000, "\U0001f98a" * 255),
        ("\u200b", ""),
        (["Mira"], ""),
    ]:
        assert after(display_name=given)[0] == stored


def test_malformed_attributes_are_cleared_and_block_nobody(after, log):
    too_large = {"x": "s3cret" * 700}
    not_json = [{"x": b"s3cret"}, {"x": float("nan")}, CIRCULAR]
    for malformed in ["s3cret", {1: 2}, too_large, *not_json, nested(17), nested(5000)]:
        assert after(attributes=ATTRIBUTES)[1] == ATTRIBUTES
        log.clear()
        assert after(attributes=malformed) == (NAME, {})
        assert "attributes were left out" in log.text
        assert "s3cret" not in log.text


def test_attributes_at_the_limits_come_back_as_they_were(after):
    for given in [{"x": "a" * 4088}, nested(16), {"\0": "\ud800\U0001f98a"}]:
        assert after(attributes=given)[1] == given


@pytest.mark.parametrize(
    "answer",
    [dict, dataclasses.replace(MIRA, attributes=dict(reversed(ATTRIBUTES.items())))],
    ids=["the row", "another order"],
)
def test_unchanged_values_are_not_written(foo_site, foo, database_url, answer):
    browser, query = foo_site.signed_in(), "SELECT row_version FROM authmw_users"
    before = sql(database_url, query)
    foo.answers["validate_session"] = answer
    assert details(browser) == (NAME, ATTRIBUTES)
    assert sql(database_url, query) == before


def test_only_the_owning_method_sets_them(foo_site, foo):
    mira = foo_site.users.add("mira", display_name="Her own")
    foo.people["mira"], foo.answers["validate_session"] = {"user_id": mira.user_id}, MIRA
    assert details(foo_site.signed_in()) == ("Her own", {})


def test_linking_clears_what_the_former_method_said(foo_site):
    foo_site.signed_in()
    foo_site.users.link("mira", "other")
    mira = foo_site.users.find("mira")
    assert (mira.display_name, mira.attributes) == (NAME, {})


def test_a_display_name_identifies_nobody(make_site, foo):
    site = make_site(method=[foo, "db"])
    site.users.add("noor", PASSWORD, display_name=NAME)
    assert site.signed_in().who() == "mira"
    assert attempt(site, NAME, PASSWORD) == 401
    assert site.users.find(NAME) is None


def test_a_request_cannot_change_the_row_of_another(make_site, foo):
    def meddle(environ, start_response):
        attributes = environ["authmw.user"].attributes
        with pytest.raises(TypeError, match="read-only"):
            attributes["desk"] = 1
        with pytest.raises(TypeError, match="read-only"):
            attributes.update(desk=1)
        body = echo(environ, start_response)
        attributes.get("rooms", []).append(5)
        return body

    site = make_site(app=meddle, method=foo)
    browser = site.signed_in()
    assert [details(browser) for _ in range(3)] == [(NAME, ATTRIBUTES)] * 3
    assert site.browser().who() is None


def test_the_row_can_be_copied_pickled_and_serialised(foo_site):
    foo_site.signed_in()
    row = foo_site.users.find("mira")
    assert copy.copy(row) == copy.deepcopy(row) == pickle.loads(pickle.dumps(row)) == row
    assert row in {dataclasses.replace(row)}
    for plain in (row.as_dict(), dict(row), dataclasses.asdict(row)):
        assert json.loads(json.dumps(plain))["attributes"] == ATTRIBUTES
    assert "Zoë" not in repr(row) + repr(MIRA)
