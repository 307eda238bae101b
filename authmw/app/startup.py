"""Starting a server's site: at once or, with `start_without_database`, when the database is up."""

import threading
from wsgiref.types import WSGIEnvironment

from authmw.app.pipeline import Pipeline
from authmw.app.runtime import Runtime
from authmw.base.background import BackgroundTask
from authmw.base.errors import ConfigError, Unavailable
from authmw.base.logs import log
from authmw.base.signing import new_token
from authmw.core.methods.removed import IN_COMMAND
from authmw.core.request import RequestInfo
from authmw.store.engine.database import Misconfigured
from authmw.web import Reply, Responder
from authmw.web.auth import Auth
from authmw.web.logo import LOGO
from authmw.web.router import HEALTH

WAIT_SECONDS = 1.0  # for another thread's attempt
RETRY_SECONDS = 5.0  # when no request comes


class Startup:
    def __init__(self, runtime: Runtime, auth: type[Auth]) -> None:
        self._runtime = runtime
        self._site = runtime.services
        self._auth = auth
        self._lock = threading.Semaphore()  # a Lock made before gevent patches would block a worker
        self._has_begun = False
        self._cause = ""  # of the last failed attempt
        self.pipeline: Pipeline | None = None
        self._task = BackgroundTask("authmw-start", self._retry)
        runtime.check_for_serving()

    def begin(self) -> None:
        """Make the first attempt, unless that has been done.

        Raises ConfigError, or Unavailable unless the site may start without its database.
        """
        if not self._has_begun:
            with self._lock:
                if not self._has_begun:
                    self._start_or_keep_trying()
                    self._has_begun = True

    def try_again(self) -> Pipeline | None:
        """Return the pipeline, if the site has started or starts now. Raises as `begin`."""
        self.begin()
        if self.pipeline is None and self._lock.acquire(timeout=WAIT_SECONDS):
            try:
                if self.pipeline is None:
                    self._start()
                    log.warning("The database is available, and the site has started.")
            except (ConfigError, Unavailable) as error:
                self._cause = str(error)
            finally:
                self._lock.release()
        return self.pipeline

    def for_request(self) -> Pipeline | None:
        """Like `try_again`, in a process that has now turned out to be a worker."""
        self._task.follows_forks = False
        if pipeline := self.try_again():
            self._site.mail.on_first_request()
        else:
            self._task.start(RETRY_SECONDS)
        return pipeline

    def not_started(self, environ: WSGIEnvironment) -> Reply:
        site, runtime = self._site, self._runtime
        request = RequestInfo(environ, site.context.proxies)
        if runtime.pages.logo and request.path == site.settings.prefix + LOGO:
            return runtime.pages.logo.reply()
        # The page has no form, and so any secret will do.
        pages = Responder(site.context, site.chain, runtime.pages, runtime.languages, [new_token()])
        reply = pages.unavailable(request, Unavailable(self._cause))
        is_health = request.path.removesuffix("/") == site.settings.prefix + HEALTH
        return Reply.health(False) if is_health else reply

    def _start_or_keep_trying(self) -> None:
        try:
            self._start()
        except Unavailable as error:
            may_wait = self._site.settings.start_without_database and not IN_COMMAND.get()
            if isinstance(error, Misconfigured) or not may_wait:
                raise
            self._cause = str(error)
            log.error("Every request gets 503 until the database is available. %s", error)
            self._task.follows_forks = True
            self._task.start(RETRY_SECONDS)
            self._site.closing.callback(self._stop_trying)

    def _retry(self) -> float | None:
        return None if self.try_again() else RETRY_SECONDS

    def _stop_trying(self) -> None:
        self._task.follows_forks = False
        self._task.stop()

    def _start(self) -> None:
        self._runtime.start_serving()
        self.pipeline = Pipeline(self._runtime, self._site.encryptor.site_secrets, self._auth)
