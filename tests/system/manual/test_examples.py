import json
import os
import sys
from pathlib import Path

import pytest

from tests.support.examples import Visit, add_user, copy_example, run
from tests.support.servers.process import LOOPBACK, Server, free_port
from tests.support.site import PASSWORD
from tests.system.asgi.servers import WebServer

pytestmark = [
    pytest.mark.system,
    pytest.mark.every_database,
]

SCRIPTS = Path(sys.executable).parent


def flask_run(folder):
    port = free_port()
    return Server([SCRIPTS / "flask", "run", "--port", port], port=port, cwd=folder)


def pserve(folder):
    port, ini = free_port(), folder / "app.ini"
    ini.write_text(ini.read_text().replace(":6543", f":{port}"))
    environment = {**os.environ, "PYTHONPATH": "."}
    return Server([SCRIPTS / "pserve", "app.ini"], port=port, cwd=folder, env=environment)


def gunicorn(folder):
    port = free_port()
    options = ["--bind", f"{LOOPBACK}:{port}", "--workers", 2, "--no-control-socket"]
    return Server([SCRIPTS / "gunicorn", "--paste", "app.ini", *options], port=port, cwd=folder)


def test_the_plain_example_signs_in_and_out(tmp_path):
    folder, port = copy_example("plain", tmp_path), free_port()
    add_user(SCRIPTS, folder, "<mira>")
    with Server([sys.executable, "app.py", port], port=port, cwd=folder) as server:
        visit = Visit(server, "/?page=2")
        assert "Hello, &lt;mira&gt;." in visit.sign_in("<mira>").text
        assert visit.path == "/?page=2"
        server.restart()
        assert "Hello, &lt;mira&gt;." in visit.go("/").text
        visit.go("/auth/logout").submit()
        assert visit.go("/").path == "/auth/login?next=/"


def test_the_flask_example_has_public_private_and_staff_pages(tmp_path):
    folder = copy_example("flask", tmp_path)
    with flask_run(folder) as server:
        visit = Visit(server, "/")
        assert "Anyone may read" in visit.text
        assert visit.go("/notes").sign_in().status == 401
        add_user(SCRIPTS, folder, "mira", "--group", "staff")
        add_user(SCRIPTS, folder, "noor")
        assert "the notes of mira" in visit.sign_in().text
        assert "Only staff" in visit.go("/reports").text
        assert "Signed out" in visit.submit().text  # by the application's own button
        assert visit.go("/reports").sign_in("noor").status == 403


def test_the_fastapi_example_has_a_page_an_api_and_a_route_for_staff(tmp_path):
    folder = copy_example("fastapi", tmp_path)
    add_user(SCRIPTS, folder, "mira", "--group", "staff", options=["--app", "app:app"])
    add_user(SCRIPTS, folder, "<noor>")
    with WebServer("uvicorn", "app:app", cwd=folder) as server:
        visit = Visit(server, "/")
        assert "Anyone may read" in visit.text
        assert visit.go("/api/me").status == 401
        visit.go("/auth/login?next=/api/me").sign_in()
        assert json.loads(visit.text) == {"username": "mira", "groups": ["staff"]}
        assert "Only staff" in visit.go("/api/reports").text
        assert "Signed out" in visit.go("/").submit().text  # by the application's own button
        assert "Hello, &lt;noor&gt;." in visit.go("/auth/login").sign_in("<noor>").text
        assert visit.go("/api/reports").status == 403


@pytest.mark.parametrize("serve", [pserve, gunicorn])
def test_the_pyramid_example_runs_from_its_ini(tmp_path, serve):
    folder = copy_example("pyramid", tmp_path)
    add_user(SCRIPTS, folder, "mira", "--group", "staff", options=["-c", "app.ini"])
    with serve(folder) as server:
        visit = Visit(server, "/reports")
        assert visit.path == "/auth/login?next=/reports"
        assert "Only staff" in visit.sign_in().text
        assert "Hello, mira." in visit.go("/").text


def test_the_plugin_example_follows_its_file_of_members(tmp_path):
    folder = copy_example("plugin", tmp_path)
    run(sys.executable, "add_member.py", "mira", cwd=folder, stdin=f"{PASSWORD}\n")
    with flask_run(folder) as server:
        visit = Visit(server, "/")
        assert visit.sign_in("noor").status == 401
        assert visit.sign_in("mira", "a guess").status == 401
        assert visit.sign_in("Mira").text == "Hello, mira."
        (folder / "members.json").write_text("{}")
        assert visit.go("/").path == "/auth/login?next=/"
