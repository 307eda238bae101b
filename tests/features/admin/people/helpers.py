"""Helpers that use the panel's user, group and session pages as a browser would."""

import pytest

from tests.support.site import SAME_ORIGIN

ADMIN = "/wiki/auth/admin"
USERS, GROUPS, SESSIONS = (f"{ADMIN}/{name}" for name in ("users", "groups", "sessions"))


@pytest.fixture
def events(site):
    heard = []
    site.auth.add_listener(heard.append)
    return heard


def page_of(site, username):
    return f"{USERS}/{site.users.find(username).user_id}"


def forms(page, action, **having):
    """Return a page's forms for an action whose fields have these values."""
    wanted = {"action": action, **having}.items()
    return [
        form
        for form in page.forms.values()
        if all(name in form.fields and form[name].value == value for name, value in wanted)
    ]


def submit(page, action, status=303, **typed):
    [form] = forms(page, action)
    for name, value in typed.items():
        form[name] = value
    return form.submit(status=status)


def post(browser, path, action, status=303, **fields):
    """Send a form that the page may not offer, as a stale tab could."""
    return browser.post(path, {"action": action, **fields}, headers=SAME_ORIGIN, status=status)


def rows(page):
    return [[cell.text.strip() for cell in row("th") + row("td")] for row in page.html("tr")[1:]]


def listed(page):
    return [row[0] for row in rows(page)]


def walk(page):
    """Return the rows of each page, following the pager."""
    link = page.html.find("a", rel="next")
    return [rows(page), *(walk(page.goto(link["href"])) if link else [])]


def error(page):
    return page.html.find(role="alert").text


def notice(reply):
    return reply.follow().html.find(role="status").text
