"""The guides to ASGI and WebSockets, and the parts of others about uvicorn, on real servers."""

import json
import os
import re
import shlex
import shutil
import ssl
import subprocess
from contextlib import closing
from http.client import HTTPConnection

import pytest
import requests
from websockets.sync.client import connect

from tests.support.examples import Visit, run
from tests.support.manual import blocks, replaced, save, text_of
from tests.support.servers.process import LOOPBACK, Server, free_port
from tests.support.servers.proxies import Client
from tests.support.servers.slapd import certify
from tests.support.site import PASSWORD
from tests.system.asgi.servers import (
    SCRIPTS,
    WAIT_SECONDS,
    Deployment,
    WebServer,
    ask,
    close_code,
    cookie_header,
    open_socket,
    refusal,
    sign_in,
)
from tests.system.manual.test_deployment_guides import NGINX, READ_ONLY

pytestmark = pytest.mark.system

ASGI, SOCKETS, PROXY = "how-to/asgi.md", "how-to/websockets.md", "how-to/reverse-proxy.md"


@pytest.fixture
def deployment(tmp_path):
    """It has the database that a site in its folder uses by default."""
    with closing(Deployment(tmp_path)) as deployment:
        yield deployment


def code(page, heading=None):
    return blocks(page, "python", heading)[0]


def serve(folder, command="uvicorn app:app", **options):
    return WebServer(*shlex.split(command), cwd=folder, **options)


def with_middleware(app, lines):
    """Return an application's code with other lines in place of its `add_middleware`."""
    [line] = re.findall(r"^app\.add_middleware.*\n", app, re.M)
    return app.replace(line, lines)


@pytest.mark.parametrize("framework", ["FastAPI", "Starlette", "Quart"])
def test_from_the_first_user_to_a_page_for_staff(tmp_path, framework):
    save(tmp_path, "app.py", code(ASGI, f"## {framework}"))
    add_user, start = blocks(ASGI, "sh", "## FastAPI")[1].splitlines()
    program, *words = add_user.split()
    run(SCRIPTS / program, *words, "--password-stdin", cwd=tmp_path, stdin=PASSWORD)
    with serve(tmp_path, start) as server, closing(Deployment(tmp_path)) as deployment:
        assert Client(server).get("/me", ("Accept", "application/json")).status == 401
        visit = Visit(server, "/me").sign_in()
        assert json.loads(visit.text) == {"hello": "mira"}
        assert json.loads(visit.go("/reports").text) == {"reports": []}
        deployment.users.remove_from_group("mira", "staff")
        assert visit.go("/reports").status == 403
        visit.go("/auth/logout").submit()
        assert visit.go("/me").path == "/auth/login?next=/me"


def test_the_further_recipes_for_fastapi(deployment):
    app = with_middleware(code(ASGI, "## FastAPI"), "")
    app = replaced(app, {"app = FastAPI()\n": code(ASGI, "## Order the middleware")})
    app += code(ASGI, "## Sign out") + code(ASGI, "## Manage users in a route")
    save(deployment.folder, "app.py", app)
    (name, cookie), (other, others_cookie) = deployment.signed_in("staff"), deployment.signed_in()
    with serve(deployment.folder) as server:
        client = Client(server)
        assert client.get("/").seen == {"hello": "guest"}
        assert [client.get(path).status for path in ("/docs", "/openapi.json")] == [302, 302]
        user_id = deployment.users.find(name).user_id
        assert client.get("/", cookie).headers["X-User"] == str(user_id)

        assert client.send("POST", f"/users/{name}/unlock", b"", others_cookie).status == 403
        assert client.send("POST", f"/users/{other}/unlock", b"", cookie).status == 200

        assert client.send("POST", "/goodbye", b"", cookie).seen == {"next": "/"}
        assert Client(server).get("/me", cookie).status == 302
        assert "event loop" not in server.log


@pytest.mark.parametrize("row", range(3))
def test_each_way_to_set_the_root_path(deployment, row):
    rows = re.findall(r"^\| `(.*)` \| (.*) \|", text_of(ASGI, "## Run behind a proxy"), re.M)
    (way, passed_on), app = rows[row], code(ASGI, "## FastAPI")
    if way.startswith("FastAPI"):
        app, way = replaced(app, {"FastAPI()": way}), "uvicorn app:app"
    save(deployment.folder, "app.py", app)
    with serve(deployment.folder, way) as server:
        for path in ["/me", "/wiki/me"] if passed_on == "Either" else [passed_on.strip("`")]:
            client, name = Client(server), deployment.add_user()
            assert client.get(path).location == "/wiki/auth/login?next=/wiki/me"
            sign_in(client, name, below=path.removesuffix("/me"))
            assert client.get(path).seen == {"hello": name}


def test_sharing_sign_ins_with_a_wsgi_site(tmp_path):
    save(tmp_path, "app.py", code(ASGI, "## FastAPI"))
    save(tmp_path, "wiki.py", code("how-to/other-frameworks.md", "## Plain WSGI"))
    [commands] = blocks(ASGI, "sh", "## Share sign-ins with a WSGI site")
    export, wsgi, asgi = replaced(commands, {" --bind 127.0.0.1:8001 &": ""}).splitlines()
    inside = ["env", export.removeprefix("export ")]
    add_user = [SCRIPTS / "authmw", "user", "add", "mira", "--password-stdin"]
    run(*inside, *add_user, cwd=tmp_path, stdin=PASSWORD)
    with serve(tmp_path, wsgi, inside=inside) as wiki, serve(tmp_path, asgi, inside=inside) as api:
        visit = Visit(wiki, "/").sign_in()
        assert json.loads(visit.go(f"{api.url}/me").text) == {"hello": "mira"}
        visit.go("/auth/logout").submit()
        assert json.loads(visit.go(f"{api.url}/").text) == {"hello": "guest"}


def test_a_socket_takes_a_token_and_a_listed_origin(deployment, monkeypatch):
    monkeypatch.setenv("no_proxy", LOOPBACK)  # for the guide's client
    app = with_middleware(code(SOCKETS), code(SOCKETS, "## Pages at other origins"))
    save(deployment.folder, "app.py", app)
    (name, cookie), inside = deployment.signed_in("staff"), ["env", "AUTHMW_FEATURES=tokens"]
    token = run(*inside, SCRIPTS / "authmw", "token", "add", name, cwd=deployment.folder).strip()
    with serve(deployment.folder, inside=inside) as server:
        names = {"token": token}
        exec(replaced(code(SOCKETS, "## The handshake"), {":8000": f":{server.port}"}), names)
        assert names["answer"] == f"{name}: Hello"
        assert refusal(server, "/chat").status_code == 401
        assert refusal(server, "/chat", cookie, origin="https://www.example.org").status_code == 403
        assert "https://www.example.org" in server.log
        with open_socket(server, "/chat", cookie, origin="https://app.example.org") as socket:
            assert ask(socket, "Hello") == f"{name}: Hello"


def test_a_socket_and_a_stream_end_with_their_session(deployment):
    sooner = replaced(code(SOCKETS, "## When a session ends"), {"10s": "1s"})
    app = with_middleware(code(SOCKETS), sooner) + code(SOCKETS, "## Server-sent events")
    save(deployment.folder, "app.py", app)
    name, cookie = deployment.signed_in("staff")
    with (
        serve(deployment.folder) as server,
        open_socket(server, "/chat", cookie) as socket,
        closing(HTTPConnection(LOOPBACK, server.port, WAIT_SECONDS)) as connection,
    ):
        assert Client(server).get("/clock").status == 401
        connection.request("GET", "/clock", headers=dict([cookie]))
        with connection.getresponse() as stream:
            assert stream.readline().startswith(b"data: ")
            assert ask(socket, "Hello") == f"{name}: Hello"
            deployment.users.end_sessions(name)
            assert b"" in (stream.readline() for _ in range(10))
        assert close_code(socket) == 1008
        assert "Traceback" not in server.log


def test_uvicorn_behind_nginx(deployment, missing):
    folder, port, name = deployment.folder, free_port(), deployment.add_user()
    nginx = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin") or missing("nginx")
    site, tls = f"https://{LOOPBACK}:{port}", certify(folder, LOOPBACK)
    layers = replaced(code(PROXY, "## uvicorn"), {"https://wiki.example.org": site})
    view = (
        "from fastapi import Request\n"
        "@app.get('/')\n"
        "def home(request: Request): return [request.client.host, str(request.url_for('home'))]\n"
    )
    save(folder, "app.py", with_middleware(code(SOCKETS), layers) + view)
    with serve(folder, blocks(PROXY, "sh", "## uvicorn")[0]) as server:
        ours = {"443": f"{LOOPBACK}:{port}", ":8000": f":{server.port}"}
        ours |= {"/etc/ssl/wiki.pem": tls.certificate, "/etc/ssl/wiki.key": tls.key}
        ours["location / {\n"] = "location / {\n" + blocks(PROXY, "nginx", "## WebSockets")[0]
        save(folder, "nginx.conf", NGINX.format(replaced(blocks(PROXY, "nginx")[0], ours)))
        with (
            Server([nginx, "-e", "stderr", "-p", folder, "-c", "nginx.conf"], port=port),
            requests.Session() as client,
        ):
            client.trust_env, client.verify = False, str(tls.authority)
            client.get_adapter(site).init_poolmanager(1, 1, source_address=("127.0.0.2", 0))
            fields = {"username": name, "password": PASSWORD}
            headers = {"Origin": site, "X-Forwarded-For": "192.0.2.9"}
            client.post(f"{site}/auth/login", json=fields, headers=headers).raise_for_status()
            assert client.get(site).json() == ["127.0.0.2", f"{site}/"]
            with connect(
                f"wss://{LOOPBACK}:{port}/chat",
                ssl=ssl.create_default_context(cafile=tls.authority),
                origin=site,
                additional_headers=[cookie_header(client.cookies)],
                proxy=None,
            ) as socket:
                assert ask(socket, "Hello") == f"{name}: Hello"
    listed = run(SCRIPTS / "authmw", "session", "list", "--json", cwd=folder)
    assert [session["address"] for session in json.loads(listed)] == ["127.0.0.2"]


def test_the_containers_uvicorn_runs_on_a_read_only_file_system(tmp_path, missing):
    if not shutil.which("unshare") or subprocess.call(["unshare", "--mount", "true"]):
        missing("unshare, or the right to use it,")
    (data := tmp_path / "data").mkdir()
    save(tmp_path, "app.py", code(ASGI, "## FastAPI"))
    [line] = blocks("how-to/container.md", "dockerfile", "## With uvicorn")
    command = json.loads(replaced(line, {"CMD ": "", "0.0.0.0": LOOPBACK, "8000": 0}))
    container = ["unshare", "--mount", "sh", "-ec", READ_ONLY, "-", data]
    container += ["env", f"AUTHMW_DATABASE_URL=sqlite:///{data}/authmw.db"]
    with (
        WebServer(*command, inside=container, cwd=tmp_path) as server,
        closing(Deployment(data)) as deployment,
    ):
        name = deployment.add_user()
        assert json.loads(Visit(server, "/me").sign_in(name).text) == {"hello": name}
        assert "ERROR" not in server.log
