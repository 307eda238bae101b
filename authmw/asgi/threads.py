"""The threads that do all of authmw's blocking work, so that the event loop does none."""

import asyncio
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import Context, copy_context
from typing import Any, NamedTuple, TypeVar

from authmw.base.errors import Unavailable
from authmw.core.request import Work

T = TypeVar("T")


class Limits(NamedTuple):
    threads: int
    requests: int  # that are running or waiting. Any more are answered with 503


# Each kind has its own pool, so that a flood of wrong passwords delays only other passwords.
LIMITS = {
    Work.LOOKUP: Limits(32, 10_000),
    # More than the 32 that `oidc` lets wait, since the sign-in page too may call a provider.
    Work.PAGE: Limits(48, 1_000),
    Work.PROVIDER: Limits(48, 500),
    Work.PASSWORD: Limits(16, 500),
}


class Overloaded(Unavailable):
    """Too many requests are waiting for a thread."""


class Pool:
    """It belongs to no event loop, since a test client may start one for each request."""

    _executor: ThreadPoolExecutor

    def __init__(self, work: Work) -> None:
        self._name, self._limits = work.name.lower(), LIMITS[work]
        self._reset()

    def submit(self, function: Callable[..., T], *args: Any, context: Context) -> Future[T]:
        """Raises Overloaded."""
        if self._pid != os.getpid():
            self._reset()
        if len(pending := self._pending) >= self._limits.requests:
            raise Overloaded(f"{len(pending)} requests are waiting for a {self._name} thread.")
        with self._lock:
            pending.add(future := self._executor.submit(context.run, function, *args))
        future.add_done_callback(pending.discard)
        return future

    def run(self, function: Callable[..., T], *args: Any) -> asyncio.Future[T]:
        """Call a function in a thread, with the caller's context variables. Raises Overloaded."""
        return asyncio.wrap_future(self.submit(function, *args, context=copy_context()))

    def close(self) -> None:
        """Wait for the work and end the threads. Later work starts new ones."""
        with self._lock:
            executor, self._executor = self._executor, self._new_executor()
        executor.shutdown()

    def _reset(self) -> None:
        self._pid, self._lock = os.getpid(), threading.Lock()
        self._pending: set[Future[Any]] = set()
        self._executor = self._new_executor()

    def _new_executor(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self._limits.threads, f"authmw-{self._name}")


Pools = dict[Work, Pool]
