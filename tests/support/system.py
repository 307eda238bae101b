"""Tests that need a server, a browser or another process: marking them and leaving them out."""

import os
import subprocess
import traceback
from functools import wraps

import pytest

# Whatever needs an installed server or browser asks for `missing`. The others run Python.
_FIXTURES = {"missing", "new_store", "start_demo"}
# The tests of a release are never edited, so they cannot carry the marker.
_RECORDED = {"tests/promises/v0_1/test_program.py::test_a_shell_script"}
# These parameters pick a database's fixture only once the test runs.
_DATABASE_PARAMETERS = ("database_kind", "kind")
_SERVERS = ("postgresql", "mariadb", "mysql")
_LAUNCHERS = (__name__, "subprocess", "multiprocessing", "concurrent", "pty")


class SystemTests:
    """The pytest plugin behind the marker `system`."""

    def __init__(self, config):
        self._config = config
        self._left_out = 0

    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(self, items):
        named = set(self._config.getoption("--database") or ())
        for item in items:
            if is_system_test(item) or _database_servers(item) - named:
                item.add_marker(pytest.mark.system)
        yield  # -m sees the marks, and what -k drops is not counted
        option = self._config.option
        if not (option.system or option.all or "system" in option.markexpr):
            self._leave_out(items)

    def _leave_out(self, items):
        left_out = [item for item in items if item.get_closest_marker("system")]
        items[:] = [item for item in items if not item.get_closest_marker("system")]
        self._config.hook.pytest_deselected(items=left_out)
        self._left_out = len(left_out)
        if hasattr(self._config, "workeroutput"):
            self._config.workeroutput["left_out"] = self._left_out

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node):
        # Under xdist only the workers collect, and each collects everything.
        self._left_out = getattr(node, "workeroutput", {}).get("left_out", self._left_out)

    def pytest_terminal_summary(self, terminalreporter):
        if self._left_out:
            terminalreporter.write_line(
                f"System tests left out: {self._left_out}. They need a server, a browser or "
                "another process; add --system to run them.",
                yellow=True,
            )

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item):
        with pytest.MonkeyPatch.context() as patches:
            if not (item.get_closest_marker("system") or _database_servers(item)):
                patches.setattr(subprocess.Popen, "__init__", _refusing(subprocess.Popen.__init__))
                patches.setattr(os, "fork", _refusing(os.fork))
            return (yield)

    pytest_runtest_call = pytest_runtest_setup


def is_system_test(test):
    """Tell whether it is one whatever its database."""
    return bool(
        test.get_closest_marker("system")
        or _FIXTURES.intersection(test.fixturenames)
        or test.nodeid.partition("[")[0] in _RECORDED
    )


def _database_servers(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    return {parameters[name] for name in _DATABASE_PARAMETERS if parameters.get(name) in _SERVERS}


def _refusing(start):
    @wraps(start)
    def refuse(*arguments, **options):
        callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
        caller = next(name for name in callers if not name.startswith(_LAUNCHERS))
        if caller.startswith("tests."):  # a library may run a program, as ctypes does ldconfig
            pytest.fail("This test starts a process, so mark it with @pytest.mark.system.")
        return start(*arguments, **options)

    return refuse
