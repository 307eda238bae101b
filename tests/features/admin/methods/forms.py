"""Filling in the panel's forms, as a browser does."""

import json

from tests.support.fakes import sql

LIST = "/wiki/auth/admin"
WORD = "the gate's own word"


def page_of(browser, method="gate", **options):
    return browser.get(f"{LIST}/methods/{method}", **options)


def send(page, fields=None, /, *, action="save", status=303, **more):
    form = page.forms[0]
    for name, value in {**(fields or {}), **more}.items():
        form[name] = value
    return form.submit("action", value=action, status=status)


def configure(browser, fields=None, /, *, method="gate", **more):
    return send(page_of(browser, method), fields, **more)


def try_login(page, fields=None, /, *, username="noor", password=WORD, status=200):
    typed = {"try_username": username, "try_password": password}
    return send(page, fields, action="try", status=status, **typed)


def choose(browser, status=303, **places):
    form = browser.get(LIST).form
    for name, place in places.items():
        form[f"place.{name}"] = str(place)
    return form.submit(status=status)


def alert(page):
    return page.html.select_one("[role=alert]").get_text()


def answered(page):
    """Return what "try a login" shows, by key."""
    terms = page.html.select(".tried dt")
    return {one.get_text(): next(one.find_next("dd").stripped_strings) for one in terms}


def overwrite(database_url, document):
    text = document if isinstance(document, str) else json.dumps(document)
    statement = "UPDATE authmw_saved_settings SET version = version + 1, document = :text"
    sql(database_url, statement, text=text)
