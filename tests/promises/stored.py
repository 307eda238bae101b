"""The site whose database each release records."""

from pathlib import Path

from tests.support.actions import BASE_URL, Inbox
from tests.support.site import Site, echo

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/held.json"))
DIRECTORY_PASSWORD = "saved in the control panel"
# As a Mac may type it, and another system does not.
ACCENTED = "cre\u0300me bru\u0302le\u0301e a\u0300 la ﬁgue"
PEOPLE = {
    "root": {"admin": True},
    "mira": {"email": "mira@example.test", "groups": ["staff"]},
    "Zoë": {"email": "zoe@example.test"},
    "gone": {},
}


def open_site(home, clock, **more):
    inbox = Inbox()
    settings = {
        "database_url": f"sqlite:///{home}/auth.db",
        "plugin_dir": Path(__file__).parent,
        "features": "totp passkeys reset registration tokens",
        "base_url": BASE_URL,
        "mailer": inbox,
    }
    site = Site(echo, clock, settings | more)
    site.inbox, inbox.flush = inbox, site.auth._services.mail.flush
    return site
