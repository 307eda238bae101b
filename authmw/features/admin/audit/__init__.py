"""The control panel's audit log page and its CSV export."""

from authmw.features.contract import Feature
from authmw.web import Registry


class AuditFeature(Feature[None]):
    name = "admin_audit"

    def register(self, web: Registry) -> None:
        from authmw.features.admin.audit.export import Export
        from authmw.features.admin.audit.log import ROUTE, LogPage

        log, export = LogPage(self.services.audit, self.services.chain), Export(self.services.audit)
        web.routes({ROUTE: {"GET": log.show, "POST": log.submit}}, access="admin")
        web.routes({f"{ROUTE}/export": {"GET": export.send}}, access="admin")
        web.panel_tab(ROUTE, "AUDIT_LOG")
