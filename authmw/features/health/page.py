"""The health check. It asks no directory or provider, since anyone may call it."""

import math
import time

from authmw.base.errors import Unavailable
from authmw.base.logs import log
from authmw.core.cookies import Jar
from authmw.core.methods.chain import MethodChain
from authmw.core.request import RequestInfo
from authmw.store.engine.database import Database
from authmw.store.trial_writes import try_empty_write
from authmw.web import Reply

WRITE_CHECK_SECONDS = 5.0


class HealthPage:
    def __init__(self, database: Database, chain: MethodChain) -> None:
        self._database = database
        self._chain = chain
        self._written_at = -math.inf

    def show(self, _: RequestInfo, __: Jar) -> Reply:
        try:
            self._check()
        except Unavailable as error:
            self._written_at = -math.inf
            log.error("The health check failed. %s", error)
            return Reply.health(False)
        return Reply.health(True)

    def _check(self) -> None:
        if all(method.fault for method in self._chain.fresh().values()):
            raise Unavailable("No sign-in method can be loaded.")
        # A sign-in must write, which a replica or a database in recovery refuses.
        if time.monotonic() - self._written_at >= WRITE_CHECK_SECONDS:
            try_empty_write(self._database)
            self._written_at = time.monotonic()
