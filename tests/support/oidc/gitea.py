"""Gitea as an OpenID provider. mira owns the organisation staff, and noor is in none."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from html import unescape

import requests

from tests.support.oidc.real_provider import follow
from tests.support.servers.process import CONDA_PROGRAMS, LOOPBACK, Server, free_port
from tests.support.site import PASSWORD

_CONFIG = """\
RUN_MODE = prod
I_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true
[server]
HTTP_ADDR = {host}
HTTP_PORT = {port}
ROOT_URL = http://{host}:{port}/
DISABLE_SSH = true
OFFLINE_MODE = true
[database]
DB_TYPE = sqlite3
[security]
INSTALL_LOCK = true
PASSWORD_HASH_ALGO = pbkdf2_v1
[oauth2]
JWT_SIGNING_ALGORITHM = ES256
[cron]
ENABLED = false
[cron.update_checker]
ENABLED = false
"""


class Gitea:
    def __init__(self, url):
        self.url = url
        self.client = {}

    def settings(self, **more):
        return {"issuer": self.url, **self.client, "allowed_domains": "example.org", **more}

    def create(self, path, **fields):
        with _session() as session:
            url = f"{self.url}/api/v1{path}"
            answer = session.post(url, json=fields, auth=("mira", PASSWORD), timeout=20)
        answer.raise_for_status()
        return answer.json()

    def approve(self, url, login="mira"):
        """Sign in and consent without a browser. Return where Gitea then redirects to."""

        def fill_in(url, page):
            hidden = re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page)
            form = {name: unescape(value) for name, value in hidden}
            if "/user/login" in url:
                return url, {**form, "user_name": login, "password": PASSWORD}
            return f"{self.url}/login/oauth/grant", {**form, "granted": "true"}

        return follow(self, url, fill_in)


@contextmanager
def gitea(missing, folder, callback_url):
    program = shutil.which("gitea") or shutil.which("gitea", path=CONDA_PROGRAMS)
    port, config = free_port(), folder / "app.ini"
    config.write_text(_CONFIG.format(host=LOOPBACK, port=port))
    command = [program or missing("Gitea"), "--work-path", folder, "--config", config]
    path = os.pathsep.join([os.environ["PATH"], str(CONDA_PROGRAMS)])  # it needs git
    options = {"cwd": folder, "env": {"HOME": str(folder), "USER": "gitea", "PATH": path}}
    with Server([*command, "web"], port=port, **options) as server:
        add = "admin user create --admin --username mira --email mira@example.org --password"
        subprocess.run(
            [*command, *add.split(), PASSWORD],
            check=True,
            capture_output=True,
            timeout=60,
            **options,
        )
        running = Gitea(server.url)
        noor = {"username": "noor", "email": "noor@example.org", "password": PASSWORD}
        running.create("/admin/users", **noor, must_change_password=False)
        running.create("/orgs", username="staff")
        client = running.create(
            "/user/applications/oauth2",
            name="wiki",
            redirect_uris=[callback_url],
            confidential_client=True,
        )
        running.client = {key: client[key] for key in ("client_id", "client_secret")}
        yield running


def _session():
    session = requests.Session()
    session.trust_env = False
    return session
