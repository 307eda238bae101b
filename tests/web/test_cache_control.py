"""A browser must not show a protected page from its cache once the user has signed out."""

import pytest

from authmw import ConfigError

pytestmark = pytest.mark.both_adapters


def app(environ, start_response):
    own = [("cache-CONTROL", "private, max-age=60")] if environ["QUERY_STRING"] else []
    start_response("200 OK", [("Content-Type", "text/html"), *own])
    return [b""]


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/private", ["no-store"]),
        ("/staff/a.png", ["no-store"]),
        ("/private?own", ["private, max-age=60"]),
        ("/about", []),
        ("/private/public", []),
        ("/private/static", []),
    ],
)
def test_only_a_protected_response_without_the_header_gains_it(make_wiki, path, expected):
    rules = {"require_login": "/private", "require_group": {"staff": "/staff"}}
    wiki = make_wiki(app=app, public="/private/public", bypass="/private/static", **rules)
    assert wiki.signed_in("sam").get(f"/wiki{path}").headers.getall("Cache-Control") == expected


@pytest.mark.parametrize(
    ("value", "expected"),
    [("private, max-age=0", ["private, max-age=0"]), ("off", []), ("", []), (False, [])],
)
def test_the_setting_changes_the_header(make_wiki, value, expected):
    browser = make_wiki(app=app, require_login="/", cache_control=value).signed_in()
    assert browser.get("/wiki/").headers.getall("Cache-Control") == expected


@pytest.mark.parametrize("value", [True, "nostore", '"no-store"', "no-store\nX: y", "no-store ; a"])
def test_a_value_that_browsers_would_ignore_is_refused(make_wiki, value):
    with pytest.raises(ConfigError, match="cache_control: expected"):
        make_wiki(cache_control=value)
