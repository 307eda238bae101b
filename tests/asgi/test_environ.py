"""A scope leads to the decisions that the same request gets under WSGI."""

from urllib.parse import parse_qs, urlsplit

import pytest
from fastapi import FastAPI

from authmw.asgi import AuthMiddleware, find_middleware
from tests.asgi.wire import bearer, echo, in_a_loop, post_login, request, sign_in
from tests.support.fakes import Directory
from tests.support.site import PASSWORD

PROXIED = {"method": "remote_user", "remote_user.header": "X-Remote-User"}
PROXIED |= {"trusted_proxies": "10.0.0.1"}
has_own_root_path = pytest.mark.filterwarnings("ignore:The `root_path` parameter is deprecated")


@pytest.mark.parametrize(
    ("root_path", "target", "status"),
    [
        ("", "/about", 200),
        ("", "/priv%61te", 302),
        ("", "/about/../private", 302),
        ("", "/priv%FFate", 302),
        ("", "/private%0A", 302),
        ("", "http://localhost/private", 302),
        ("", "http://[/about", 200),
        ("/wiki", "/wiki/private", 302),  # as uvicorn has it
        ("/wiki", "/private", 302),  # as Hypercorn has it, behind a proxy that strips the prefix
        ("/wiki", "/wiki/about", 200),
        ("/wiki", "/wiki", 200),
        ("/wiki", "/wikiprivate", 302),  # which Quart routes to /private
        ("/wiki", "/wikipedia", 200),
        ("/wiki/", "/wiki//private", 302),
        ("/wiki/", "/wiki/private", 302),
        ("/", "//private", 302),
        ("/", "/private", 302),
        ("/priv", "/private", 302),  # which Starlette routes to /private
        ("/zoë", "/zo%C3%AB/private", 302),
    ],
)
@in_a_loop
async def test_no_reading_of_a_path_gets_round_a_rule(wrap, root_path, target, status):
    assert (await request(wrap(), target, root_path=root_path)).status == status


@pytest.mark.parametrize("target", ["/wiki/private/a%2Fb?q=%C3%AB&r", "/wiki/private/zo%C3%AB%FF"])
@in_a_loop
async def test_a_guest_comes_back_to_exactly_the_url_below_the_root_path(wrap, target):
    location = urlsplit((await request(wrap(), target, root_path="/wiki")).header("location"))
    assert (location.path, parse_qs(location.query)) == ("/wiki/auth/login", {"next": [target]})


@in_a_loop
async def test_a_raw_path_that_a_middleware_has_outdated_is_ignored(wrap):
    assert (await request(wrap(), "/about%FF", path="/private/\ufffd")).status == 302
    assert (await request(wrap(), "/private", raw_path=None)).status == 302


@has_own_root_path
@pytest.mark.parametrize("is_added", [True, False])
@in_a_loop
async def test_fastapis_own_root_path_is_the_mount(settings, is_added):
    app = FastAPI(root_path="/api")
    app.get("/private")(lambda: "secret")
    settings["require_login"] = "/private"
    if is_added:
        app.add_middleware(AuthMiddleware, settings)
    else:
        app = AuthMiddleware(app, settings)
    for target in ("/api/private", "/private"):
        location = (await request(app, target)).header("location")
        assert location == "/api/auth/login?next=/api/private"
    find_middleware(app).close()


@has_own_root_path
@in_a_loop
async def test_the_root_paths_of_several_applications_all_count(wrap):
    first, second = FastAPI(root_path="/a"), FastAPI()
    second.get("/about")(lambda: "public")

    async def dispatch(scope, receive, send):
        await (first if scope["path"].startswith("/a/") else second)(scope, receive, send)

    auth = wrap(dispatch)
    statuses = [(await request(auth, one)).status for one in ("/a/private", "/private", "/about")]
    assert statuses == [302, 302, 200]


@has_own_root_path
@in_a_loop
async def test_the_servers_root_path_counts_beside_the_applications(wrap):
    auth = wrap(FastAPI(root_path="/api"))
    assert (await request(auth, "/other/private", root_path="/other")).status == 302


@in_a_loop
async def test_repeated_cookie_headers_count_as_one(wrap):
    auth = wrap()
    cookie = (await sign_in(auth))["cookie"]
    seen = (await request(auth, headers=[("cookie", "a=1"), ("Cookie", cookie)])).json
    assert seen["user"] == "mira"
    assert seen["headers"][1:] == [["cookie", f"a=1; {cookie}"]]


@in_a_loop
async def test_headers_may_come_as_an_iterator(wrap):
    auth = wrap()
    headers = iter([(b"cookie", (await sign_in(auth))["cookie"].encode())])

    async def outer(scope, receive, send):
        await auth({**scope, "headers": headers}, receive, send)

    seen = (await request(outer)).json
    assert (seen["user"], len(seen["headers"])) == ("mira", 1)


@pytest.mark.parametrize(
    ("headers", "user"),
    [
        ([("x-remote-user", "zo\xc3\xab")], "zoë"),
        ([("x_remote_user", "eve")], None),
        ([("x-remote-user", "sam"), ("x_remote_user", "eve")], "sam"),
        ([("x-remote-user", "sam"), ("x-remote-user", "eve")], None),
        ([("remote-user", "eve")], None),
    ],
)
@in_a_loop
async def test_only_the_proxys_spelling_of_a_header_names_a_user(wrap, headers, user):
    answer = await request(wrap(**PROXIED), headers=headers, client=("10.0.0.1", 50000))
    assert answer.json["user"] == user


@pytest.mark.parametrize(
    ("forwarded", "port", "user"),
    [
        ("10.0.0.1", 0, None),
        ("10.0.0.1:4711", 4711, None),
        ("10.0.0.1:4_711", 4711, None),
        ("192.0.2.7, [10.0.0.1]:4711", 4711, None),
        ("110.0.0.1:4711", 50000, "sam"),
        ("10.0.0.1", 50000, "sam"),  # a visitor on the proxy's own machine
        ("203.0.113.9", 50000, "sam"),
    ],
)
@in_a_loop
async def test_a_client_that_the_server_took_from_a_header_is_no_trusted_proxy(
    wrap, forwarded, port, user
):
    headers = {"x-remote-user": "sam", "x-forwarded-for": forwarded}
    answer = await request(wrap(**PROXIED), headers=headers, client=("10.0.0.1", port))
    assert answer.json["user"] == user


@in_a_loop
async def test_nor_does_a_header_pass_for_a_unix_socket(wrap):
    auth = wrap(**PROXIED | {"trusted_proxies": "unix"})
    headers = {"x-remote-user": "sam", "x-forwarded-for": "localhost"}
    assert (await request(auth, headers=headers, client=("localhost", 0))).json["user"] is None
    assert (await request(auth, headers=headers, client=None)).json["user"] == "sam"
    reset = await request(auth, headers=headers, client=None, server=("192.0.2.80", 8000))
    assert reset.json["user"] is None


@in_a_loop
async def test_a_visitor_who_names_the_proxy_is_still_counted_by_their_own_ip_address(wrap):
    events = []
    auth = wrap(trusted_proxies="10.0.0.1", listeners=[events.append])
    headers = {"x-forwarded-for": "10.0.0.1:50000, 203.0.113.9"}
    await post_login(auth, password="wrong", headers=headers, client=("10.0.0.1", 50000))
    assert events[-1].address == "203.0.113.9"


@in_a_loop
async def test_the_application_gets_no_underscore_spelling_that_would_change_a_rule(wrap):
    headers = {"x_http_method_override": "DELETE", "x_forwarded_host": "a.test", "api_key": "k"}
    seen = (await request(wrap(), headers=headers)).json
    assert seen["headers"] == [["host", "localhost"], ["api_key", "k"]]


@in_a_loop
async def test_the_application_gets_its_own_credentials_and_never_ours(wrap):
    auth = wrap(features="tokens basic")
    ours = (await request(auth, headers=bearer(auth))).json
    assert ours == {"user": "mira", "headers": [["host", "localhost"]]}
    theirs = (await request(auth, headers={"authorization": "Bearer its-own"})).json
    assert (theirs["user"], theirs["headers"][1]) == (None, ["authorization", "Bearer its-own"])


@in_a_loop
async def test_https_gives_a_secure_cookie(wrap):
    assert "__Host-authmw" in (await post_login(wrap(), scheme="https")).cookies()


@in_a_loop
async def test_a_hook_gets_a_whole_webob_request(wrap):
    seen = []

    class Curious(Directory):
        def autologin(self, request):
            seen.append((request.url, request.client_addr, request.cookies["a"], request.GET["q"]))

    auth = wrap(method=Curious())
    await request(auth, "/wiki/zo%C3%AB?q=1", {"cookie": "a=b"}, root_path="/wiki")
    assert seen == [("http://localhost/wiki/zo%C3%AB?q=1", "192.0.2.1", "b", "1")]


@in_a_loop
async def test_a_wsgi_site_and_an_asgi_site_share_their_sign_ins(wrap, make_site):
    asgi, wsgi = wrap(), make_site()
    browser = wsgi.signed_in("mira", PASSWORD)
    headers = {"cookie": browser.cookie()}
    assert (await request(asgi, "/wiki/about", headers, root_path="/wiki")).json["user"] == "mira"
    assert wsgi.who((await sign_in(asgi, root_path="/wiki"))["cookie"]) == "mira"
    browser.sign_out()
    assert (await request(asgi, "/wiki/about", headers, root_path="/wiki")).json["user"] is None


@in_a_loop
async def test_an_unknown_kind_of_connection_never_reaches_the_application(wrap):
    with pytest.raises(ValueError, match="webtransport"):
        await request(wrap(echo), type="webtransport")
