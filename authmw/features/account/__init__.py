"""The page where people look after their own account."""

from authmw.features.account.overview import Overview
from authmw.features.account.password import PasswordPage
from authmw.web.gate import Gate
from authmw.web.router import Routes
from authmw.wiring import Core


def routes(core: Core, gate: Gate) -> Routes:
    overview = Overview(core.devices, core.audit, core.password_change)
    password = PasswordPage(core.password_change)
    pages = {
        "/account": {"GET": overview.show, "POST": overview.submit},
        "/account/password": {"GET": password.show, "POST": password.submit},
    }
    return gate.guard(pages, admin=False)
