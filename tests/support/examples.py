"""Running an example as its docstring says, and visiting it over HTTP."""

import os
import shutil
import subprocess
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode, urljoin
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

from bs4 import BeautifulSoup

from tests.support.site import PASSWORD

ROOT = Path(__file__).parents[2]


def copy_example(name, into):
    made_by_running = shutil.ignore_patterns("*.db*", "members.json", "__pycache__")
    return shutil.copytree(ROOT / "examples" / name, into / name, ignore=made_by_running)


def run(*command, cwd, stdin=""):
    """Return what the command printed. It has no terminal, so a prompt reads `stdin`."""
    done = subprocess.run(
        command,
        cwd=cwd,
        input=stdin,
        capture_output=True,
        text=True,
        timeout=180,
        start_new_session=True,
        env={name: value for name, value in os.environ.items() if not name.startswith("GIT_")},
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def add_user(scripts, folder, *arguments, options=()):
    command = [scripts / "authmw", *options, "user", "add", *arguments, "--password-stdin"]
    run(*command, cwd=folder, stdin=f"{PASSWORD}\n")


class Visit:
    """An HTTP client that keeps cookies, follows redirects and holds the current page."""

    def __init__(self, server, path):
        self._opener = build_opener(ProxyHandler({}), HTTPCookieProcessor())
        self._origin = server.url
        self.go(path)

    def go(self, path, fields=None):
        body = None if fields is None else urlencode(fields).encode()
        try:
            response = self._opener.open(urljoin(self._origin, path), body, timeout=30)
        except HTTPError as error:
            response = error
        with response:
            self.status, self.text = response.status, response.read().decode()
            self.path = response.url.removeprefix(self._origin)
        return self

    def submit(self, **typed):
        form = BeautifulSoup(self.text, "html.parser").form
        assert form, self.text
        hidden = {field["name"]: field["value"] for field in form("input", type="hidden")}
        return self.go(form.get("action", self.path), {**hidden, **typed})

    def sign_in(self, username="mira", password=PASSWORD):
        return self.submit(username=username, password=password)
