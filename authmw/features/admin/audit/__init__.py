"""The control panel's audit log page and its CSV export."""

from authmw.app.build import Core
from authmw.features.admin.audit.export import Export
from authmw.features.admin.audit.log import ROUTE, LogPage
from authmw.web.guard import Pages


def pages(core: Core) -> Pages:
    log, export = LogPage(core.audit, core.chain), Export(core.audit)
    return {
        ROUTE: {"GET": log.show, "POST": log.submit},
        f"{ROUTE}/export": {"GET": export.send},
    }
