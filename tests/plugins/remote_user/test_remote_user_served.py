"""`remote_user` under real WSGI servers, and behind real nginx and Apache."""

import shutil
import sys
from contextlib import ExitStack
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.support.servers import proxies
from tests.support.servers.process import LOOPBACK, Server, free_port
from tests.support.servers.proxies import EXAMPLES, ROOT, Client, basic, spellings

pytestmark = pytest.mark.every_database

INI = "remote_user.ini"
PEOPLE = ("mira", "Mira", "zoë", "olaf")
SPOOFED = [
    *((name, "mira") for name in spellings("X-Remote-User")),
    *((name, "forged@example.test") for name in spellings("X-Remote-Email")),
    *((name, "staff") for name in spellings("X-Remote-Groups")),
]
MIRA = ("X-Remote-User", "mira")
ELSEWHERE = "127.0.0.2"  # still loopback, but not in trusted_proxies


@pytest.fixture(scope="module")
def folder(missing):
    with proxies.site_folder() as folder:
        shutil.copy(EXAMPLES / "methods" / INI, folder)
        proxies.htpasswd(folder, missing, *PEOPLE)
        yield folder


def waitress(folder, **options):
    port = free_port()
    code = (
        "import waitress; from paste.deploy import loadapp; "
        f"app = loadapp('config:{INI}', relative_to='.'); "
        f"waitress.serve(app, listen='{LOOPBACK}:{port}', **{options!r})"
    )
    return Server([sys.executable, "-c", code], port=port, cwd=folder)


@pytest.fixture(scope="module")
def servers(folder):
    unstarted = {
        "gunicorn": proxies.gunicorn(folder, "--paste", INI),
        "waitress": waitress(folder),
        "wsgiref": proxies.wsgiref(folder, INI),
    }
    with ExitStack() as stack:
        yield {name: stack.enter_context(server) for name, server in unstarted.items()}


@pytest.fixture(
    scope="module",
    params=[(one, other) for one in ("nginx", "apache") for other in ("gunicorn", "wsgiref")],
    ids="-".join,
)
def front(request, folder, servers, missing):
    name, behind = request.param
    example = f"{name}-remote-user.conf"
    with proxies.proxy(example, folder, missing, authmw=servers[behind]) as server:
        yield server


def test_the_proxys_password_signs_in(front):
    client = Client(front)
    assert [client.get("/").status, client.get("/", basic("mira", "wrong")).status] == [401, 401]
    seen = client.get("/staff", basic("mira")).seen
    assert (seen["REMOTE_USER"], seen["user"]["user_email"]) == ("mira", "mira@example.org")
    assert seen["user"]["groups"] == ["editors", "staff"]
    assert "HTTP_AUTHORIZATION" not in seen
    cookies = dict(client.cookies)
    assert (client.get("/", basic("mira")).who, client.cookies) == ("mira", cookies)


def test_the_session_ends_when_the_name_changes_or_goes(front):
    client = Client(front)
    assert client.get("/", basic("mira")).who == "mira"
    assert client.get("/staff", basic("zoë")).status == 403
    assert client.get("/", basic("zoë")).who == "zoë"
    ended = dict(client.cookies)
    assert client.get("/about").who is None
    client.cookies = dict(ended)
    assert client.get("/", basic("zoë")).who == "zoë"
    assert client.cookies != ended


def test_a_namesake_in_another_case_is_not_let_into_the_account(front):
    assert Client(front).get("/", basic("mira")).who == "mira"
    assert Client(front).get("/", basic("Mira")).status == 302


def test_a_clients_header_does_not_get_through(front):
    client = Client(front)
    for header in SPOOFED:
        assert "HTTP_X_REMOTE_" not in Client(front).get("/about", header).text, header
        user = client.get("/", basic("olaf"), header).seen["user"]
        told = (user["username"], user["user_email"], user["groups"])
        assert told == ("olaf", "olaf@example.org", []), header


def test_a_name_whose_password_was_not_checked_is_nobody(front):
    assert Client(front).get("/about", basic("mira", "wrong")).who is None


def test_a_client_cannot_move_the_mount_or_its_own_ip_address(front):
    assert Client(front).get("/staff/x", basic("olaf"), ("SCRIPT_NAME", "/staff")).status == 403
    forged = [(name, "192.0.2.9") for name in spellings("X-Forwarded-For")]
    seen = Client(front, ELSEWHERE).get("/", basic("olaf"), *forged).seen
    assert seen["HTTP_X_FORWARDED_FOR"] == ELSEWHERE


@pytest.mark.parametrize("name", ["gunicorn", "waitress", "wsgiref"])
def test_a_server_trusts_one_header_from_a_listed_peer(servers, name):
    def who(*headers, source=LOOPBACK):
        return Client(servers[name], source).get("/about", *headers).who

    assert who(("x-remote-user", "zoë".encode())) == "zoë"
    assert who(("X-Remote-User", "zoë".encode("latin-1"))) is None
    assert who(MIRA, ("X-Remote-User", "olaf")) is who(MIRA, MIRA) is None
    assert who(("X-Remote-User", "")) is who(("X-Remote-User", ""), MIRA) is None
    assert who(MIRA, ("X-Forwarded-For", LOOPBACK), source=ELSEWHERE) is None


@pytest.mark.parametrize("name", ["gunicorn", "waitress"])
def test_these_servers_drop_the_underscore_spelling(servers, name):
    client, forged = Client(servers[name]), [one for one in SPOOFED if "_" in one[0]]
    assert client.get("/about", *forged).who is None
    user = client.get("/", ("X-Remote-User", "olaf"), *forged).seen["user"]
    assert (user["username"], user["user_email"], user["groups"]) == ("olaf", "", [])


def test_wsgiref_keeps_the_underscore_spelling_and_the_log_says_so(servers):
    client = Client(servers["wsgiref"])
    assert client.get("/about", ("X_Remote_User", "mira")).who == "mira"
    assert client.get("/about", ("X_Remote_User", "mira"), ("X-Remote-User", "olaf")).who is None
    assert servers["wsgiref"].log.count("the proxy must drop such headers") == 1


def test_waitress_set_to_trust_the_proxy_hides_it(folder, missing):
    options = {"trusted_proxy": LOOPBACK, "trusted_proxy_headers": "x-forwarded-for"}
    with (
        waitress(folder, **options) as server,
        proxies.proxy("nginx-remote-user.conf", folder, missing, authmw=server) as front,
    ):
        assert Client(front, ELSEWHERE).get("/", basic("mira")).status == 302
        assert "waitress's trusted_proxy" in server.log


def test_a_name_that_wsgiref_inherits_signs_nobody_in(folder, monkeypatch):
    lines = (folder / INI).read_text().splitlines(keepends=True)
    (folder / "plain.ini").write_text("".join(one for one in lines if "header" not in one))
    monkeypatch.setenv("REMOTE_USER", "mira")
    with proxies.wsgiref(folder, "plain.ini") as server:
        assert Client(server).get("/about").who is None
        assert "Unset it there" in server.log


def install(name, target):
    """Copy an installed package and what it needs to where Apache's own user can read them."""
    distribution = metadata.distribution(name)
    for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
        source = Path(distribution.locate_file(top))
        if not (target / top).exists():
            (shutil.copytree if source.is_dir() else shutil.copy)(source, target / top)
    for needed in map(Requirement, distribution.requires or ()):
        if not needed.marker or needed.marker.evaluate({"extra": ""}):
            install(needed.name, target)


def test_under_mod_wsgi_the_servers_own_variable_signs_in(missing):
    module = "mod_wsgi.so-{}.{}".format(*sys.version_info)
    if not Path("/usr/lib/apache2/modules", module).exists():
        missing(module)
    with proxies.site_folder() as folder:
        shutil.copytree(ROOT / "authmw", folder / "lib/authmw")
        install("authmw", folder / "lib")
        proxies.htpasswd(folder, missing, *PEOPLE)
        example = (EXAMPLES / "proxies/apache-mod-wsgi.conf").read_text()
        shown = example.split("\n#\n")[1].replace("#     ", "").replace("/srv/site", str(folder))
        (folder / "site.wsgi").write_text(
            f"from authmw import AuthMiddleware\nfrom mysite import app\n{shown}\n"
        )
        with proxies.proxy("apache-mod-wsgi.conf", folder, missing) as apache:
            client = Client(apache)
            assert client.get("/", basic("mira", "wrong")).status == 401
            assert [client.get("/", basic(name)).who for name in ("mira", "zoë")] == ["mira", "zoë"]
            assert client.get("/", basic("Mira")).who is None
            forged = [MIRA, ("Remote-User", "mira"), ("REMOTE_USER", "mira"), basic("mira", "x")]
            assert client.get("/about", *forged).who is None
