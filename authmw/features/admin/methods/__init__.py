"""`/admin`: choosing, ordering and configuring the sign-in methods."""

from authmw.app.build import Core
from authmw.features.admin.methods.overview import Overview
from authmw.features.admin.methods.settings import SettingsPage
from authmw.web.guard import Pages


def pages(core: Core) -> Pages:
    overview, settings = Overview(core), SettingsPage(core)
    return {
        "/admin": {"GET": overview.show, "POST": overview.submit},
        "/admin/methods/*": {"GET": settings.show, "POST": settings.submit},
    }
