"""`/health`: whether this process can serve sign-ins, for a load balancer or an orchestrator."""

from authmw.features.contract import Feature
from authmw.web import Registry
from authmw.web.router import HEALTH


class HealthFeature(Feature[None]):
    name = "health_check"

    def register(self, web: Registry) -> None:
        from authmw.features.health.page import HealthPage

        page = HealthPage(self.services.database, self.services.chain)
        web.routes({HEALTH: {"GET": page.show}}, access="raw")
