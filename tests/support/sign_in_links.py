"""Helpers that sign in by an e-mailed link."""

from tests.support.mail import ask

ROUTE = "/login/email"
MIRA = "mira@example.test"


def sign_in_link(site, email=MIRA):
    ask(site.browser(), ROUTE, email)
    return site.inbox.link()


def use(browser, link, status=303):
    return browser.get(link).form.submit(status=status)


def by_link(site, email=MIRA):
    use(browser := site.browser(), sign_in_link(site, email))
    return browser
