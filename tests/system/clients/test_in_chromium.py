"""The guides to CORS and subdomains, and HTTP Basic beside a browser, on several host names."""

import ssl
import threading
from contextlib import ExitStack, closing
from wsgiref.simple_server import WSGIRequestHandler, make_server

import flask
import flask_cors
import pytest
from werkzeug import Request
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from authmw import AuthMiddleware
from tests.support.chromium import chromium  # noqa: F401
from tests.support.manual import blocks, files_of, replaced
from tests.support.servers import proxies
from tests.support.servers.process import LOOPBACK, STOP_SECONDS
from tests.support.servers.slapd import certify
from tests.support.site import PASSWORD
from tests.system.browser.full_site import ThreadingServer
from tests.system.browser.test_in_chromium import heading, press, sign_in

pytestmark = pytest.mark.system


class Quiet(WSGIRequestHandler):
    def log_message(self, *_):
        pass


class Hosts:
    """One port, on which each host name has an application. The others have an empty page."""

    def __init__(self, stack, tls=None):
        self.apps, self.preflights, self._scheme = {}, set(), "https" if tls else "http"
        server = stack.enter_context(make_server(LOOPBACK, 0, self, ThreadingServer, Quiet))
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(tls.certificate, tls.key)
            options = {"server_side": True, "do_handshake_on_connect": False}
            server.socket = context.wrap_socket(server.socket, **options)
            server.handle_error = lambda *_: None  # Chromium first refuses the certificate
        self.port = server.server_port
        thread = threading.Thread(target=server.serve_forever, args=[0.05])
        thread.start()
        stack.callback(thread.join, STOP_SECONDS)
        stack.callback(server.shutdown)

    def url(self, host):
        return f"{self._scheme}://{host}:{self.port}"

    def __call__(self, environ, start_response):
        environ["wsgi.url_scheme"] = self._scheme
        if environ["REQUEST_METHOD"] == "OPTIONS":
            self.preflights.add(environ["HTTP_ORIGIN"])
        app = self.apps.get(environ["HTTP_HOST"].partition(":")[0])
        if app is None or environ["PATH_INFO"] == "/favicon.ico":
            app = flask.Response("<!doctype html><title>Empty</title>")
        return app(environ, start_response)


@pytest.fixture
def stack(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def hosts(stack, tmp_path):
    return Hosts(stack, certify(tmp_path, LOOPBACK))


@pytest.fixture
def tab(chromium, stack):  # noqa: F811
    tab = chromium.start(ignore_https_errors=True)
    tab.context.unroute_all()  # or Playwright would answer each preflight itself
    yield tab
    chromium.quit()  # before the servers stop


def greeter():
    app = flask.Flask(__name__)

    @app.route("/", methods=["GET", "PUT"])
    @app.route("/<path:path>", methods=["GET", "PUT"])
    def page(path=""):
        auth, user = flask.request.environ["authmw.auth"], flask.request.environ["authmw.user"]
        app.config["SEEN"].append(flask.request.method)
        return (
            f"<!doctype html><title>Page</title><h1>Hello, {user.username}</h1>"
            f'<form method="post" action="{auth.logout_url}"><button>Sign out</button></form>'
        )

    app.config["SEEN"] = []
    return app


def follow(stack, code, app, **names):
    exec(code, {"app": app, "AuthMiddleware": AuthMiddleware, **names})
    stack.enter_context(closing(app.wsgi_app))
    return app


def forget_complaints(chromium, *expected):  # noqa: F811
    """Chromium reports each 401 and 403, and each response that CORS withholds."""
    chromium.complaints[:] = [
        one for one in chromium.complaints if not any(text in one for text in expected)
    ]


def api_site(stack, hosts, front, has_own_cors=False):
    """Return the CORS guide's site, and a function that loads its script."""
    page, api = "how-to/cors.md", hosts.url("api.site.example")
    code = "\n".join(blocks(page, "python"))
    app = greeter()
    if has_own_cors:
        flask_cors.CORS(app, supports_credentials=True)
    code = replaced(code, {"https://app.example.org": front, '"/notes",': '"/notes", **more,'})
    hosts.apps["api.site.example"] = follow(stack, code, app, more={"require_group.a": "/staff"})
    app.wsgi_app.users.add("mira", PASSWORD, admin=True)
    script = replaced(blocks(page, "js")[0], {"https://api.example.org": api})

    def open_in(tab, origin):
        tab.goto(origin)
        tab.add_script_tag(content=script)
        return lambda call: tab.evaluate(f"{call}.then(r => r.status, () => 'blocked')")

    return app, open_in


SIGN_IN = f"signIn('mira', '{PASSWORD}')"


@pytest.mark.parametrize("has_own_cors", [False, True])
@pytest.mark.parametrize("scheme", ["https", "http"])
def test_a_listed_origin_signs_in_and_calls_the_api(
    chromium,  # noqa: F811
    tab,
    stack,
    hosts,
    scheme,
    has_own_cors,
):
    hosts = hosts if scheme == "https" else Hosts(stack)
    front = hosts.url("app.site.example")
    app, open_in = api_site(stack, hosts, front, has_own_cors)
    status = open_in(tab, front)
    api = hosts.url("api.site.example")
    assert status("api('/notes')") == status("currentUser()") == 401
    assert status(f"fetch('{api}/notes', {{credentials: 'include'}})") == 401
    assert status("signIn('mira', 'wrong')") == 401
    assert status(SIGN_IN) == 200
    assert "Hello, mira" in tab.evaluate("api('/notes', 'PUT', {}).then(r => r.text())")
    assert status("api('/staff')") == 403
    assert status("api('/auth/admin/users')") == "blocked"
    assert status("api('/auth/admin/groups', 'POST', {action: 'add', name: 'b'})") == 403

    status = open_in(tab, hosts.url("blog.site.example"))
    assert status("api('/notes')") == "blocked"
    assert status("api('/notes', 'PUT', {})") == status("signOut()") == "blocked"
    assert app.config["SEEN"] == ["PUT"]
    assert hosts.preflights == {front, hosts.url("blog.site.example")}

    status = open_in(tab, front)
    assert [status(call) for call in ("currentUser()", "signOut()", "currentUser()")] == [
        *(200, 200, 401)
    ]
    tab.goto(f"{api}/to-app")
    sign_in(tab)
    assert tab.url == f"{front}/"
    forget_complaints(chromium, "status of 401", "status of 403", "CORS policy", "ERR_FAILED")


def test_from_another_site_the_cookie_does_not_work(chromium, tab, stack, hosts, caplog):  # noqa: F811
    front = hosts.url("app.other.example")
    status = api_site(stack, hosts, front)[1](tab, front)
    assert [status(call) for call in (SIGN_IN, "api('/notes')", "api('/open')")] == [200, 401, 200]
    assert "it is another site" in caplog.text
    forget_complaints(chromium, "status of 401")


@pytest.mark.parametrize("scheme", ["https", "http"])
def test_a_browser_is_never_asked_for_http_basic(chromium, stack, hosts, scheme):  # noqa: F811
    hosts = hosts if scheme == "https" else Hosts(stack)
    code = blocks("how-to/http-basic.md", "python")[0]
    app = hosts.apps["wiki.site.example"] = follow(stack, code, greeter())
    app.wsgi_app.users.add("mira", PASSWORD)
    # In place of its dialog, Chromium would answer a challenge with these, and be let in.
    credentials = {"username": "mira", "password": PASSWORD}
    tab = chromium.start(ignore_https_errors=True, http_credentials=credentials)
    tab.goto(hosts.url("wiki.site.example") + "/notes")
    assert heading(tab) == "Sign in"
    wrong = "{headers: {Authorization: 'Basic ' + btoa('mira:wrong')}}"
    for options in ("{}", "{method: 'PUT'}", wrong):
        assert tab.evaluate(f"fetch('/notes', {options}).then(r => r.status)") == 401
    assert app.config["SEEN"] == []
    forget_complaints(chromium, "status of 401")


def shared_settings(tmp_path, base_url):
    ours = {"https://auth.example.org": base_url, "example.org": "site.example"}
    names = {}
    code = files_of("how-to/subdomains.md")["shared.py"]
    exec(replaced(code, ours | {"/srv/site": tmp_path}), names)
    return names["SIGN_IN"]


def test_one_sign_in_serves_every_host_and_mount(chromium, tab, stack, hosts, tmp_path):  # noqa: F811
    auth, wiki = hosts.url("auth.site.example"), hosts.url("wiki.site.example")
    code = replaced(blocks("how-to/subdomains.md", "python")[1], {"from shared import SIGN_IN": ""})
    settings = shared_settings(tmp_path, auth)
    first, second, third = (follow(stack, code, greeter(), SIGN_IN=settings) for _ in range(3))
    mounted = DispatcherMiddleware(flask.Response(), {"/team": second})
    hosts.apps |= {"auth.site.example": first, "wiki.site.example": mounted, "site.example": third}
    first.wsgi_app.users.add("mira", PASSWORD)

    wanted = f"{wiki}/team/caf%C3%A9?q=a%26b#top"
    tab.goto(wanted)
    assert tab.url.startswith(f"{auth}/auth/login?")
    tab.get_by_label("Keep me signed in").check()
    sign_in(tab)
    assert (tab.url, heading(tab)) == (wanted, "Hello, mira")

    tab = chromium.start(ignore_https_errors=True)  # now only remember-me is left
    for url in (hosts.url("site.example"), auth, f"{wiki}/team/"):
        tab.goto(url)
        assert heading(tab) == "Hello, mira"
    assert press(tab, "Sign out") == 200
    for url in (hosts.url("site.example"), auth, f"{wiki}/team/"):
        tab.goto(url)
        assert heading(tab) == "Sign in"
        assert tab.url.startswith(auth)


@pytest.mark.parametrize("example", ["nginx-forward-auth.conf", "Caddyfile"])
def test_it_serves_forward_auth_on_other_hosts(tab, stack, hosts, tmp_path, missing, example):
    """The example proxies speak plain http, so the browser reaches them through a TLS relay."""
    auth = hosts.url("auth.site.example")
    code = replaced(blocks("how-to/subdomains.md", "python")[2], {"example.org": "site.example"})
    app = follow(stack, code, greeter(), SIGN_IN=shared_settings(tmp_path, auth))
    app.wsgi_app.users.add("mira", PASSWORD, groups=["operators"])
    verifier = Hosts(stack)
    names = [f"{name}.site.example" for name in ("auth", "grafana", "wiki")]
    verifier.apps = dict.fromkeys(names, app)
    folder = stack.enter_context(proxies.site_folder())
    behind = stack.enter_context(proxies.wsgiref(folder))
    front = proxies.proxy(example, folder, missing, authmw=verifier, app=behind)
    client = proxies.Client(stack.enter_context(front))

    @Request.application
    def relay(request):
        sent = [one for one in request.headers if one[0] != "Content-Length"]
        answer = client.get(request.full_path.removesuffix("?"), *sent)
        kept = [one for one in answer.headers.items() if one[0] in ("Location", "Content-Type")]
        return flask.Response(answer.text, answer.status, kept)

    hosts.apps = dict.fromkeys(names, relay) | {names[0]: app}

    grafana, wiki = map(hosts.url, names[1:])
    tab.goto(f"{grafana}/board?from=now")
    assert tab.url.startswith(f"{auth}/auth/login?")
    sign_in(tab)
    assert tab.url == f"{grafana}/board?from=now"
    assert tab.goto(f"{wiki}/").json()["HTTP_X_REMOTE_USER"] == "mira"
    assert tab.goto(f"{wiki}/internal").status == 403
    tab.goto(f"{auth}/auth/logout")
    press(tab, "Sign out")
    tab.goto(grafana)
    assert heading(tab) == "Sign in"
