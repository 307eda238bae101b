"""`--app` and `check` with ASGI applications."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]

SITE = """
import quart, socketio
from channels.routing import ProtocolTypeRouter
from fastapi import APIRouter, Depends, FastAPI
from hypercorn.middleware import ProxyFixMiddleware
from starlette.applications import Starlette
from starlette.authentication import requires
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.routing import Mount, Route
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware
from authmw.asgi import AuthMiddleware
from authmw.fastapi import permission_required

SETTINGS = dict(database_url={url!r}, require_login="/", permission=dict(edit="staff"))

def protected(app):
    app.add_middleware(AuthMiddleware, **SETTINGS)
    return app

async def view(): ...

app = FastAPI()
"""
ADD = "protected(app)\n"
WRAP = "app = AuthMiddleware(app, **SETTINGS)\n"
QUART = "app = quart.Quart('api')\napp.asgi_app = AuthMiddleware(app.asgi_app, **SETTINGS)\n"
MOUNTED = "app.mount('/wiki', protected(FastAPI()))\n"
BOTH_WAYS = pytest.mark.parametrize("protect", [ADD, WRAP], ids=["added", "wrapped"])


@pytest.fixture
def run(authmw, database_url):
    def run(code, *words, address="api:app", status=0):
        Path("api.py").write_text(SITE.format(url=database_url) + code)
        try:
            return authmw("--app", address, *words, status=status).output
        finally:
            sys.modules.pop("api", None)

    return run


@pytest.fixture
def check(run, make_site):
    make_site().users.add("mira", admin=True, groups=["staff"])
    return lambda code, **options: run(code, "check", **options)


@pytest.mark.parametrize(
    ("address", "code"),
    [
        ("api:app", ADD),
        ("api", ADD),
        ("api:app", WRAP),
        ("api:app", QUART),
        ("api:create()", "def create(): return protected(FastAPI())"),
        ("api:app", "app = protected(Starlette(max_body_size=100))"),
        ("api:app", "app = Starlette(middleware=[Middleware(AuthMiddleware, **SETTINGS)])"),
        ("api:app", f"{ADD}app.add_middleware(GZipMiddleware)"),
        ("api:app", f"app.middleware('http')(view)\n{ADD}"),
        ("api:app", f"app = socketio.ASGIApp(socketio.AsyncServer(), app)\n{WRAP}"),
        ("api:app", f"app = ProtocolTypeRouter(dict(http=app))\n{WRAP}"),
    ],
)
def test_the_middleware_is_found_and_the_frameworks_layers_are_not_named(check, address, code):
    assert check(code, address=address) == "All is well.\n"


@pytest.mark.system
def test_the_middleware_is_found_in_djangos_asgi_module(site, database_url):
    Path("mysite").mkdir()
    Path("mysite/settings.py").write_text("SECRET_KEY = 'for this test'")
    Path("mysite/asgi.py").write_text(
        "import os\nfrom django.core.asgi import get_asgi_application\n"
        "from authmw.asgi import AuthMiddleware\n"
        "os.environ['DJANGO_SETTINGS_MODULE'] = 'mysite.settings'\n"
        f"application = AuthMiddleware(get_asgi_application(), database_url={database_url!r})"
    )
    command = [sys.executable, "-m", "authmw", "--app", "mysite.asgi", "user", "list", "--json"]
    [user] = json.loads(subprocess.check_output(command, timeout=120))
    assert user["username"] == "mira"


@pytest.mark.parametrize(
    "code",
    [
        MOUNTED,
        "app.host('wiki.test', protected(FastAPI()))",
        "ours = [Middleware(AuthMiddleware, SETTINGS)]\n"
        "app.routes.append(Mount('/a', routes=[], middleware=ours))",
        f"{WRAP}app = ProtocolTypeRouter(dict(http=app, websocket=FastAPI()))",
    ],
)
def test_a_router_that_is_protected_in_part_gets_one_warning(check, code):
    output = check(code)
    assert "Router wraps outside authmw, so this AuthMiddleware protects only one" in output
    assert output.endswith("Found 0 problems and 1 warning.\n")


def test_the_outer_middleware_is_chosen_over_a_mounted_one(check):
    inner = "app.mount('/a', AuthMiddleware(FastAPI(), database_url='sqlite://'))\n"
    assert check(inner + ADD) == "All is well.\n"


def test_an_application_without_the_middleware_is_explained(run):
    assert "found no AuthMiddleware" in run("app.mount('/a', FastAPI())", "check", status=1)


@pytest.mark.parametrize(
    ("code", "text"),
    [
        (
            "app.add_middleware(CORSMiddleware)",
            "CORSMiddleware wraps outside authmw, so it answers",
        ),
        ("app.add_middleware(ProxyHeadersMiddleware)", "either this layer or trusted_proxies"),
        ("app = ProxyFixMiddleware(app)", "either this layer or trusted_proxies"),
    ],
)
def test_cors_and_proxy_headers_outside_get_a_note(check, code, text):
    output = check(ADD + code)
    assert text in output
    assert output.startswith("note: ")
    assert output.endswith(".\nAll is well.\n")


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("app.middleware('http')(view)", "api.view"),
        ("class Own(BaseHTTPMiddleware): ...\napp.add_middleware(Own)", "api.Own"),
        ("class OwnMiddleware(GZipMiddleware): ...\napp = OwnMiddleware(app)", "api.OwnMiddleware"),
    ],
)
def test_the_sites_own_layer_outside_is_named(check, code, name):
    output = check(ADD + code)
    assert output.startswith(f"warning: {name} wraps outside authmw, so authmw does not protect")
    assert output.endswith("Found 0 problems and 1 warning.\n")


def test_socket_io_outside_is_a_problem(check):
    output = check(f"{ADD}app = socketio.ASGIApp(socketio.AsyncServer(), app)", status=1)
    assert "so guests can connect" in output
    assert "around socketio.ASGIApp" in output


ROUTES = """
app.get("/auth/join")(view)
app.get("/authors")(view)
app.websocket("/auth/live")(view)
router = APIRouter()
router.get("/token")(view)
app.include_router(router, prefix="/auth")
app.mount("/auth/files", view)
app.mount("/shop", Starlette(routes=[Route("/auth/fine", view)]))
app.mount("/", Starlette(routes=[Route("/auth/deep", view)]))
app.add_middleware(GZipMiddleware)
"""


@BOTH_WAYS
def test_routes_that_the_prefix_hides_are_named(check, protect):
    hidden = "/auth/deep, /auth/files, /auth/join, /auth/live, /auth/token"
    assert f"are never reached: {hidden}\n" in check(ROUTES + protect)


def test_quarts_hidden_routes_are_named(check):
    output = check(f"{QUART}app.get('/auth/join')(view)\napp.get('/authors')(view)")
    assert "are never reached: /auth/join\n" in output


GUARDS = """
@app.get("/a")
def direct(user=permission_required("edit", "one")): ...

def needs(user=permission_required("two")): ...

@app.websocket("/b")
def nested(value=Depends(needs)): ...

router = APIRouter()
router.get("/c", name="included")(view)
app.include_router(router, dependencies=[permission_required("three")])

app.mount("/d", inner := FastAPI(dependencies=[permission_required("four")]))
inner.get("/", name="mounted")(view)

@requires(["authenticated", "permission:edit", "permission:five"])
def scoped(request): ...

app.add_route("/e", scoped)

app.mount("/f", other := FastAPI())
other.add_middleware(AuthMiddleware, database_url="sqlite://", permission=dict(own="staff"))
other.get("/", dependencies=[permission_required("own")])(view)
"""


@BOTH_WAYS
def test_undeclared_permissions_are_problems(check, protect):
    output = check(GUARDS + protect, status=1)
    problems = [line for line in output.splitlines() if line.startswith("problem: ")]
    assert [(line.split(": ")[1], line.split("'")[1]) for line in problems] == [
        ("permission_required on the view direct", "one"),
        ("permission_required on the view nested", "two"),
        ("permission_required on the view included", "three"),
        ("permission_required on the view mounted", "four"),
        ("@requires on the view scoped", "five"),
    ]


@BOTH_WAYS
def test_an_application_that_waits_for_an_upgrade_can_be_given_one(run, protect):
    code = f"SETTINGS['auto_migrate'] = False\n{protect}"
    assert "db upgrade" in run(code, "user", "list", status=1)
    assert "is now up to date" in run(code, "db", "upgrade")
    assert json.loads(run(code, "user", "list", "--json")) == []


@BOTH_WAYS
def test_an_application_that_will_not_start_can_be_checked(check, protect):
    output = check(f"SETTINGS['session_idle'] = 'soon'\n{protect}", status=1)
    assert "problem: session_idle" in output


def test_the_wsgi_class_in_add_middleware_is_explained(run):
    code = f"from authmw import AuthMiddleware\n{ADD}"
    assert "Use authmw.asgi.AuthMiddleware" in run(code, "check", status=1)


@BOTH_WAYS
def test_a_parameter_that_would_open_its_route_is_a_problem(check, protect):
    code = """
from authmw import User
app.mount("/again", app)

@app.post("/notes")
def notes(user: User): ...
"""
    assert "problem: The route /notes: the parameter user of" in check(code + protect, status=1)
