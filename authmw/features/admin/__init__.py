"""The control panel: the admin pages for sign-in methods, users and the audit log."""

from authmw.features.admin import audit, methods, people
from authmw.features.contract import Kit
from authmw.web.router import Routes


def routes(kit: Kit) -> Routes:
    core = kit.core
    pages = {**methods.pages(core), **people.pages(core), **audit.pages(core)}
    return kit.guard.guard(pages, admin=True)
