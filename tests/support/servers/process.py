"""Real servers for tests: on loopback, bounded in time, and ended by their own process id."""

import itertools
import os
import shlex
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

LOOPBACK = "127.0.0.1"
START_SECONDS = 60
STOP_SECONDS = 10
CONDA_PROGRAMS = Path(__file__).parents[3] / ".venv/conda/bin"  # where .ci/run installs them

# Below the system's range for clients. Workers that start together get blocks of their own.
_PORTS_EACH = 200
_FIRST_PORT = 12_000 + os.getpid() % 100 * _PORTS_EACH
_ports = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + _PORTS_EACH))


def free_port():
    """Not one that the system picks, which it may give to a client before the server is up."""
    for port in itertools.islice(_ports, _PORTS_EACH):
        with socket.socket() as probe, suppress(OSError):
            probe.bind((LOOPBACK, port))
            return port
    raise RuntimeError("No port is free.")


def is_listening(port):
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((LOOPBACK, port)) == 0


def eventually(check, seconds=30):
    """Return the first true answer of `check()`."""
    deadline = time.monotonic() + seconds
    while not (answer := check()):
        assert time.monotonic() < deadline, f"It did not happen in {seconds} seconds."
        time.sleep(0.02)
    return answer


class Server:
    """Runs a command for the length of a `with` block. Any failure in it carries the log.

    The server is up once `ready()` returns true, or else once `port` takes connections. A `ready`
    that raises means "not yet". `options` (cwd, env, user, ...) go to `subprocess.Popen`.
    """

    def __init__(self, command, *, port=None, ready=None, stop_signal=signal.SIGTERM, **options):
        if port is None and ready is None:
            raise TypeError("A server needs a port or a readiness check.")
        self.command = [str(word) for word in command]
        self.port = port
        self._ready = ready or (lambda: is_listening(port))
        self._stop_signal = stop_signal
        self._options = options
        self._process = None

    @property
    def url(self):
        return f"http://{LOOPBACK}:{self.port}"

    @property
    def log(self):
        """All that the server has printed, across restarts."""
        return self._log_file.read_text(errors="replace")

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory(prefix="authmw-server-")
        self._log_file = Path(self._folder.name, "log")
        self._log_file.touch()
        try:
            self.start()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(self, kind, error, traceback):
        with self._folder:
            self.stop()
            if error is not None:
                error.add_note(f"Log of {shlex.join(self.command)}:\n{self.log[-8000:]}")

    def start(self):
        """Start the server, or start it again after `stop`, and wait until it is up."""
        if self._process is not None:
            raise RuntimeError("The server is already running.")
        with self._log_file.open("ab") as log:
            self._process = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # its own process group, so that signals reach no other
                **self._options,
            )
        self._wait_until_ready()

    def stop(self):
        """End the server and its children, politely at first."""
        if self._process is None:
            return
        self.resume()
        self._process.send_signal(self._stop_signal)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOP_SECONDS)
        self._signal_group(signal.SIGKILL)
        self._process.wait(STOP_SECONDS)
        self._process = None

    def restart(self):
        self.stop()
        self.start()

    def pause(self):
        """Freeze the server's process group. Connections are still taken, but never answered."""
        self._signal_group(signal.SIGSTOP)

    def resume(self):
        self._signal_group(signal.SIGCONT)

    def _signal_group(self, number):
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, number)

    def _wait_until_ready(self):
        deadline, cause = time.monotonic() + START_SECONDS, None
        while time.monotonic() < deadline:
            if (status := self._process.poll()) is not None:
                raise RuntimeError(f"The server ended with status {status} before it was ready.")
            try:
                if self._ready():
                    return
            except Exception as error:
                cause = error
            time.sleep(0.05)
        raise TimeoutError(f"The server was not ready in {START_SECONDS} seconds.") from cause
