"""Work in a daemon thread that copes with forks, with gevent, and with the end of the process."""

import _thread
import atexit
import os
import queue
import socket
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

from authmw.base.logs import log
from authmw.base.redaction import describe

FINISH_SECONDS = 20.0  # plus the audit log's wait, this stays within gunicorn's 30 seconds
SOON_SECONDS = 1.0  # by which a server that loads the site first has forked its workers
_RETRY_SECONDS = 30.0
_JOIN_SECONDS = 0.1

# A call holds its task, so that a site is not collected while it has work to do. None is "stop".
_Inbox: TypeAlias = "queue.SimpleQueue[tuple[BackgroundTask, threading.Event] | None]"

_tasks: "weakref.WeakSet[BackgroundTask]" = weakref.WeakSet()


class BackgroundTask:
    """Calls `work` when woken, and again after the seconds that it returns, if any.

    While `follows_forks` is set, a fork moves the thread to the child. A server's master process
    must have none, since its workers would inherit the locks and the open transaction.
    """

    _inbox: "_Inbox | None"
    _thread: threading.Thread | None
    _done: threading.Event | None  # is set when the work of the last `wake` is done

    def __init__(self, name: str, work: Callable[[], float | None]) -> None:
        self._name = name
        self._work = work
        self.follows_forks = False
        self._forget_thread()
        _tasks.add(self)

    @property
    def is_running(self) -> bool:
        return self._inbox is not None and self._pid == os.getpid()

    def start(self, delay: float) -> None:
        """Have the work done after a delay, unless the thread is running already."""
        self._running_inbox(delay)

    def wake(self) -> None:
        """Have the work done at once, or again if it is under way."""
        if (inbox := self._running_inbox(None)) and inbox.empty():
            self._done = threading.Event()
            inbox.put((self, self._done))

    def flush(self) -> None:
        """Have the work done, and wait up to FINISH_SECONDS for it."""
        if inbox := self._running_inbox(None):
            inbox.put((self, done := threading.Event()))
            done.wait(FINISH_SECONDS)

    def stop(self) -> None:
        """Wait up to FINISH_SECONDS for the work that was asked for, and end the thread."""
        inbox, thread = self._inbox, self._thread
        # The work itself may fork, and cannot wait for its own end.
        if not (inbox and thread and self.is_running) or thread is threading.current_thread():
            return
        deadline = time.monotonic() + FINISH_SECONDS
        if self._done and thread.is_alive():
            self._done.wait(FINISH_SECONDS)
        self._inbox = None
        inbox.put(None)
        thread.join(max(_JOIN_SECONDS, deadline - time.monotonic()))
        if thread.is_alive():
            log.warning("The thread %s had not finished its work at shutdown.", self._name)

    def _forget_thread(self) -> None:
        self._pid = os.getpid()
        self._lock = threading.Semaphore()  # a Lock made before gevent patches would block a worker
        self._inbox = self._thread = self._done = None
        self._socket_type = socket.socket

    def _running_inbox(self, delay: float | None) -> "_Inbox | None":
        if self._pid != os.getpid() or self._socket_type is not socket.socket:
            self._forget_thread()
        with self._lock:
            if self._inbox is None:
                inbox: _Inbox = queue.SimpleQueue()
                self._inbox = inbox
                arguments = (weakref.ref(self, lambda _: inbox.put(None)), inbox, delay)
                # A daemon, so that work that hangs cannot keep the process from ending.
                thread = threading.Thread(target=_run, name=self._name, args=arguments, daemon=True)
                try:
                    thread.start()
                    self._thread, self._done = thread, None
                except RuntimeError as error:
                    log.error("The thread %s could not start: %s", self._name, error)
                    self._inbox = None
            return self._inbox

    def _attempt(self) -> float | None:
        try:
            return self._work()
        except BaseException as error:  # even SystemExit, or the work would never be done again
            log.error("The thread %s failed: %s", self._name, describe(error, ()))
            return _RETRY_SECONDS


def _run(reference: "weakref.ref[BackgroundTask]", inbox: _Inbox, delay: float | None) -> None:
    while True:
        calls = []
        with suppress(queue.Empty):
            calls.append(inbox.get(timeout=delay))
            while True:
                calls.append(inbox.get_nowait())
        task = reference()
        # Once gevent has patched, a connection from this real thread would break in a greenlet.
        if task is None or task._inbox is not inbox or task._socket_type is not socket.socket:
            return
        delay = task._attempt()
        for done in [call[1] for call in calls if call]:
            done.set()
        del task


def _stop_before_fork() -> None:
    for task in [*_tasks]:
        if task.follows_forks:
            task.stop()


def _start_after_fork() -> None:
    if any(task.follows_forks for task in _tasks):
        # Not a Thread, which fails as it ends if gevent has patched meanwhile, as it may now do.
        with suppress(RuntimeError):
            _thread.start_new_thread(_start_soon, (socket.socket,))


def _start_soon(socket_type: type) -> None:
    time.sleep(SOON_SECONDS)
    for task in [*_tasks]:
        if task.follows_forks and socket.socket is socket_type:
            task.start(0)


def _stop_at_exit() -> None:
    for task in [*_tasks]:
        task.stop()


atexit.register(_stop_at_exit)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_before_fork, after_in_child=_start_after_fork)
