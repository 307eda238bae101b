"""The command line as a process of its own: terminals, pipes and encodings."""

import os
import select
import shlex
import subprocess
import sys
import sysconfig
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.site import PASSWORD

pytestmark = [
    pytest.mark.system,
    pytest.mark.fixed_database,
    pytest.mark.empty_database,
]

pty = pytest.importorskip("pty")

PATIENCE = 60
AUTHMW = [sys.executable, "-m", "authmw"]


class Terminal:
    def __init__(self, descriptor, process):
        self._descriptor = descriptor
        self._process = process
        self._unread = b""
        self.screen = b""

    def expect(self, text):
        while text.encode() not in self._unread:
            assert select.select([self._descriptor], [], [], PATIENCE)[0], self.screen
            data = os.read(self._descriptor, 4096)
            self._unread += data
            self.screen += data
        self._unread = self._unread.partition(text.encode())[2]

    def answer(self, prompt, line):
        self.expect(prompt)
        os.write(self._descriptor, f"{line}\n".encode())

    def status(self):
        return self._process.wait(PATIENCE)


@contextmanager
def on_a_terminal(command):
    ours, theirs = pty.openpty()
    streams = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
    # A session of its own keeps the prompt off the terminal that runs the tests.
    with subprocess.Popen(command, start_new_session=True, **streams) as process:
        os.close(theirs)
        try:
            yield Terminal(ours, process)
        finally:
            process.kill()
            os.close(ours)


@pytest.fixture
def command(database_url):
    return [*AUTHMW, "--database-url", database_url]


def run(command, stdout=subprocess.PIPE, **environ):
    streams = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": subprocess.PIPE}
    return subprocess.run(command, env=os.environ | environ, timeout=PATIENCE, **streams)


def test_the_command_that_a_new_site_logs_adds_its_administrator(make_site, caplog):
    Path("zoë's site").mkdir()
    site = make_site(database_url="sqlite:///zoë's site/auth.db")
    program, *arguments = shlex.split(caplog.messages[0].partition("with: ")[2])
    with on_a_terminal([Path(sysconfig.get_path("scripts"), program), *arguments]) as terminal:
        terminal.answer("Password: ", "password1")
        terminal.expect("easy to guess")
        terminal.answer("Password: ", PASSWORD)
        terminal.answer("Repeat the password: ", PASSWORD.upper())
        terminal.expect("differ")
        terminal.answer("Password: ", PASSWORD)
        terminal.answer("Repeat the password: ", PASSWORD)
        terminal.expect("Added the administrator admin.")
        assert terminal.status() == 0
    assert PASSWORD.encode() not in terminal.screen.lower()
    assert site.signed_in("admin").seen()["user"]["is_admin"]


def test_a_taken_name_is_refused_before_the_prompt(command, site):
    with on_a_terminal([*command, "user", "add", "MIRA"]) as terminal:
        terminal.expect("is taken")
        assert terminal.status() == 1
    assert b"Password" not in terminal.screen


@pytest.mark.parametrize(
    ("options", "answer", "status"), [([], "", 1), ([], "y", 0), (["--yes"], None, 0)]
)
def test_a_deletion_asks_for_confirmation(command, site, options, answer, status):
    with on_a_terminal([*command, "user", "delete", "mira", *options]) as terminal:
        if answer is not None:
            terminal.answer("Delete mira permanently? [y/N]", answer)
        assert terminal.status() == status
    assert bool(site.users.find("mira")) == bool(status)


def test_a_closed_pipe_ends_the_command_quietly(command, site):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        result = run([*command, "user", "list"], stdout=pipe)
    assert (result.returncode, result.stderr) == (1, b"")


def test_output_that_cannot_be_written_is_one_message(command, site):
    with Path(os.devnull).open("rb") as read_only:
        result = run([*command, "user", "list"], stdout=read_only)
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1


def test_a_name_that_the_terminal_cannot_show_is_escaped(command, site):
    site.users.add("Жанна")
    result = run([*command, "user", "list"], PYTHONIOENCODING="ascii")
    assert result.returncode == 0
    assert rb"\u0416\u0430" in result.stdout


def test_an_undecodable_argument_is_refused(command, site):
    result = run([*command, "user", "add", b"zo\xeb", "--no-password"], PYTHONUTF8="1")
    assert result.returncode == 2
    assert b"An argument is not valid UTF-8" in result.stderr
