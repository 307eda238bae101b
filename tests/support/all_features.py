"""`make_site` and `site` with every optional feature on, in place of the plain ones.

A folder takes them in its conftest.py. A module in a folder of plain sites assigns them.
"""

import pytest

from tests.support.actions import BASE_URL, Inbox
from tests.support.site import PASSWORD

EVERYTHING = "totp passkeys reset registration tokens"


@pytest.fixture
def make_site(make_site):
    """Build sites with every feature on. `site.inbox` has the mail that each has sent."""
    return with_features(make_site, EVERYTHING)


def with_features(make_site, features):
    def make(settings=None, /, **more):
        inbox = Inbox()
        usual = {"features": features, "base_url": BASE_URL, "mailer": inbox}
        site = make_site({**usual, **(settings or {})}, **more)
        site.inbox, inbox.flush = inbox, site.auth._services.mail.flush
        return site

    return make


@pytest.fixture
def site(make_site):
    site = make_site(require_login="/private")
    site.users.add("mira", PASSWORD, "mira@example.test")
    return site
