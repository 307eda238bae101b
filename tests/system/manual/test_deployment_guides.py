"""The guides to proxies and containers, on real gunicorn and nginx."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import requests

from tests.support.examples import Visit, run
from tests.support.manual import blocks, replaced
from tests.support.servers.process import LOOPBACK, Server, free_port
from tests.support.servers.slapd import certify
from tests.support.site import PASSWORD

pytestmark = pytest.mark.system

SCRIPTS = Path(sys.executable).parent
APP = """
from flask import Flask, request
from authmw import AuthMiddleware
app = Flask(__name__)
app.get("/")(lambda: request.environ["REMOTE_USER"])
"""
NGINX = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log off;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    scgi_temp_path temp; uwsgi_temp_path temp;
    {}
}}
"""
# In a mount namespace of its own, makes every file system read-only except "$1" and /dev.
READ_ONLY = """
mount --bind "$1" "$1"
for place in $(findmnt -rno TARGET | grep -v -e ^/proc -e ^/dev -e ^/sys -e "^$1$"); do
    mount -o remount,bind,ro "$place"
done
cd "$PWD" && ! touch written 2>/dev/null && shift && exec "$@"
"""


def test_gunicorn_behind_nginx(tmp_path, missing):
    page, inner, outer = "how-to/reverse-proxy.md", free_port(), free_port()
    nginx = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin") or missing("nginx")
    site, tls = f"https://{LOOPBACK}:{outer}", certify(tmp_path, LOOPBACK)
    code = replaced(blocks(page, "python")[0], {"https://wiki.example.org": site})
    (tmp_path / "app.py").write_text(APP + code)
    ours = {"443": f"{LOOPBACK}:{outer}", ":8000": f":{inner}"}
    ours |= {"/etc/ssl/wiki.pem": tls.certificate, "/etc/ssl/wiki.key": tls.key}
    (tmp_path / "nginx.conf").write_text(NGINX.format(replaced(blocks(page, "nginx")[0], ours)))
    program, *words = shlex.split(replaced(blocks(page, "sh")[0], {":8000": f":{inner}"}))
    add = ["--app", "app", "user", "add", "mira", "--password-stdin"]
    run(SCRIPTS / "authmw", *add, cwd=tmp_path, stdin=PASSWORD)
    with (
        Server([SCRIPTS / program, "--no-control-socket", *words], port=inner, cwd=tmp_path),
        Server([nginx, "-e", "stderr", "-p", tmp_path, "-c", "nginx.conf"], port=outer),
        requests.Session() as client,
    ):
        client.trust_env, client.verify = False, str(tls.authority)
        client.get_adapter(site).init_poolmanager(1, 1, source_address=("127.0.0.2", 0))
        fields = {"username": "mira", "password": PASSWORD}
        headers = {"Origin": site, "X-Forwarded-For": "192.0.2.9"}
        client.post(f"{site}/auth/login", json=fields, headers=headers).raise_for_status()
        assert client.get(site).text == "mira"
        assert all(cookie.secure for cookie in client.cookies)
    listed = run(SCRIPTS / "authmw", "session", "list", "--json", cwd=tmp_path)
    assert [session["address"] for session in json.loads(listed)] == ["127.0.0.2"]


def test_the_containers_command_runs_on_a_read_only_file_system(tmp_path, missing):
    page, port, data = "how-to/container.md", free_port(), tmp_path / "data"
    data.mkdir()
    (tmp_path / "app.py").write_text(APP + blocks(page, "python")[0])
    ours = {"\\\n": "", "0.0.0.0:8000": f"{LOOPBACK}:{port}", "/data/": f"{data}/"}
    dockerfile = dict(
        line.split(" ", 1) for line in replaced(blocks(page, "dockerfile")[0], ours).splitlines()
    )
    if not shutil.which("unshare") or subprocess.call(["unshare", "--mount", "true"]):
        missing("unshare, or the right to use it,")
    container = ["unshare", "--mount", "sh", "-ec", READ_ONLY, "-", data]
    container += ["env", f"PATH={SCRIPTS}", dockerfile["ENV"]]
    add_user = re.search(r"docker exec .*? (authmw .*)", blocks(page, "sh")[0])[1].split()
    with Server([*container, *json.loads(dockerfile["CMD"])], port=port, cwd=tmp_path) as server:
        visit = Visit(server, "/health")
        assert visit.text == "OK"
        run(*container, *add_user, "--password-stdin", cwd=tmp_path, stdin=PASSWORD)
        assert visit.go("/").sign_in().text == "mira"
        server.restart()
        assert visit.go("/").text == "mira"
        assert "ERROR" not in server.log
