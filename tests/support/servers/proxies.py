"""Real nginx, Apache and Caddy, run from examples/proxies with only ports and folders changed."""

import base64
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPMessage
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode

from bs4 import BeautifulSoup

from tests.support.servers.process import LOOPBACK, Server, free_port
from tests.support.site import PASSWORD

ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT / "examples"

# Apache will not serve as root, and the others need not.
_AS_USER = {"user": "www-data", "group": "www-data"} if os.geteuid() == 0 else {}
_PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
_COMMANDS = {
    "nginx": ["nginx", "-e", "stderr", "-c"],
    "apache": ["apache2", "-D", "FOREGROUND", "-f"],
    "Caddyfile": ["caddy", "run", "--config"],
}


@contextmanager
def site_folder():
    """What the examples call /srv/site. It has `mysite.py`."""
    with tempfile.TemporaryDirectory(prefix="authmw-proxy-") as folder:
        if _AS_USER:
            shutil.chown(folder, **_AS_USER)
        shutil.copy(ROOT / "tests/support/servers/mysite.py", folder)
        yield Path(folder)


def proxy(example, folder, missing, *, authmw=None, app=None):
    """Return the server for an example, in front of those that it has at 8000 and 9000."""
    name, *arguments = _COMMANDS[example.partition("-")[0]]
    program = shutil.which(name, path=_PATH) or missing(name)
    port = free_port()
    changes = {"/srv/site": folder, ":8080": f":{port}"}
    changes |= {old: f":{one.port}" for old, one in [(":8000", authmw), (":9000", app)] if one}
    text = (EXAMPLES / "proxies" / example).read_text()
    file = folder / example
    file.write_text(re.sub("/srv/site|:8080|:8000|:9000", lambda old: str(changes[old[0]]), text))
    options = {"cwd": folder, "env": {"HOME": str(folder), "PATH": "/usr/bin:/bin"}, **_AS_USER}
    return Server([program, *arguments, file], port=port, **options)


def gunicorn(folder, *arguments):
    port = free_port()
    own = ["--no-control-socket", "--preload", "--bind", f"{LOOPBACK}:{port}"]
    return Server([sys.executable, "-m", "gunicorn", *own, *arguments], port=port, cwd=folder)


def wsgiref(folder, *ini):
    """It takes _ in a header's name for -, and so shows what a proxy has failed to strip."""
    port = free_port()
    return Server([sys.executable, "mysite.py", port, *ini], port=port, cwd=folder)


def htpasswd(folder, missing, *names):
    program = shutil.which("htpasswd") or missing("htpasswd")
    file = folder / "htpasswd"
    file.write_text("")
    for name in names:
        command = [program, "-iB", file, name]
        subprocess.run(command, input=PASSWORD.encode(), capture_output=True, check=True)


def basic(name, password=PASSWORD):
    return "Authorization", "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()


def spellings(header):
    """Return the header's name with every mix of hyphens and underscores."""
    first, *rest = header.split("-")
    names = [first]
    for word in rest:
        names = [f"{name}{mark}{word}" for name in names for mark in "-_"]
    return names


class Answer(NamedTuple):
    status: int
    headers: HTTPMessage
    text: str

    @property
    def location(self):
        return self.headers["Location"]

    @property
    def seen(self):
        """What reached the application."""
        assert self.status == 200, self
        return json.loads(self.text)

    @property
    def who(self):
        user = self.seen["user"]
        return user and user["username"]


class Client:
    """Keeps cookies, and sends paths and headers exactly as given: a header may come twice."""

    def __init__(self, server, source=LOOPBACK):
        self.cookies = {}
        self._port = server.port
        self._source = source

    def get(self, path, *headers):
        return self.send("GET", path, None, *headers)

    def send(self, verb, path, body, *headers):
        if self.cookies:
            headers += (("Cookie", "; ".join(map("=".join, self.cookies.items()))),)
        if body is not None:
            headers += (("Content-Length", len(body)),)
        with closing(HTTPConnection(LOOPBACK, self._port, 30, (self._source, 0))) as connection:
            connection.putrequest(verb, path, skip_host="Host" in dict(headers))
            for header in headers:
                connection.putheader(*header)
            connection.endheaders(body)
            response = connection.getresponse()
            answer = Answer(response.status, response.headers, response.read().decode())
        for cookie in answer.headers.get_all("Set-Cookie", []):
            name, _, value = cookie.partition(";")[0].partition("=")
            self.cookies[name] = value
        return answer

    def submit(self, path, **typed):
        """Fetch a page, and send its form."""
        form = BeautifulSoup(self.get(path).text, "html.parser").form
        hidden = {field["name"]: field["value"] for field in form("input", type="hidden")}
        kind = ("Content-Type", "application/x-www-form-urlencoded")
        origin = ("Origin", f"http://{LOOPBACK}:{self._port}")
        return self.send(
            "POST", form.get("action", path), urlencode(hidden | typed).encode(), kind, origin
        )
