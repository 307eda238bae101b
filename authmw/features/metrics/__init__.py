"""Metrics for Prometheus, at `/metrics`."""

import re
from dataclasses import dataclass

from authmw.base.logs import log
from authmw.config.declared import setting
from authmw.features.contract import Feature
from authmw.features.services import Services
from authmw.web import Registry

MIN_TOKEN_LENGTH = 16


def _token(text: str) -> str:
    if not re.fullmatch(r"[!-~]+", text):
        raise ValueError("expected one word in ASCII, such as the output of: openssl rand -hex 32")
    return text


@dataclass(frozen=True, kw_only=True)
class MetricsSettings:
    token: str = setting(secret=True, parse=_token)


class MetricsFeature(Feature[MetricsSettings]):
    name = "metrics"
    Settings = MetricsSettings

    def __init__(self, services: Services, settings: MetricsSettings) -> None:
        """Unlike the other built-in features, it is built only while it is on."""
        from authmw.features.metrics.totals import Totals

        super().__init__(services, settings)
        self._totals = Totals(services.database)
        services.context.listeners.append(self._totals.on_event)
        services.closing.callback(self._totals.close)

    def register(self, web: Registry) -> None:
        from authmw.features.metrics.method_status import MethodStatus
        from authmw.features.metrics.page import MetricsPage

        site, token = self.services, self.settings.token
        if len(token) < MIN_TOKEN_LENGTH:
            log.warning(
                "metrics.token: it could be guessed. Use at least %d characters.", MIN_TOKEN_LENGTH
            )
        status = MethodStatus()
        page = MetricsPage(token, self._totals, status, site.chain, site.sessions, site.mail)
        web.routes({"/metrics": {"GET": page.show}}, access="raw")
