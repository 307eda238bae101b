"""The account pages, where users manage their own devices and password."""

from authmw.features.account.overview import Overview
from authmw.features.account.password import PasswordPage
from authmw.features.contract import Kit
from authmw.web.router import Routes


def routes(kit: Kit) -> Routes:
    core = kit.core
    overview = Overview(core.devices, core.audit, core.password_change, kit.slots.account)
    password = PasswordPage(core.password_change, core.losses)
    pages = {
        "/account": {"GET": overview.show, "POST": overview.submit},
        "/account/password": {"GET": password.show, "POST": password.submit},
    }
    return kit.guard.guard(pages, admin=False)
