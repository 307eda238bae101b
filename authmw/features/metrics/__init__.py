"""Metrics for Prometheus, at `/metrics`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from authmw.base.logs import log
from authmw.config.declared import setting
from authmw.features.contract import Feature
from authmw.features.services import Services
from authmw.web import Registry

MIN_TOKEN_LENGTH = 16


@dataclass(frozen=True, kw_only=True)
class MetricsSettings:
    token: str = setting("", secret=True)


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

    def problems(self) -> Iterator[str]:
        if not re.fullmatch(r"[!-~]+", self.settings.token):
            yield (
                "metrics.token: the metrics feature needs a token of one word in ASCII, here or in "
                "metrics.token_file. To make one, run: openssl rand -hex 32"
            )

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
