"""`/verify` behind real nginx and Caddy, in front of an application that knows nothing of it."""

import ast
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from authmw import AuthMiddleware
from tests.support.fakes import outage
from tests.support.manual import blocks
from tests.support.servers import proxies
from tests.support.servers.proxies import EXAMPLES, Client, spellings
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

CONFIGURATIONS = {"nginx": "nginx-forward-auth.conf", "caddy": "Caddyfile"}
FACTS = ["X-Remote-User", "X-Remote-User-Id", "X-Remote-Email", "X-Remote-Groups"]
SPOOFED = [(name, "forged") for fact in FACTS for name in spellings(fact)]


@pytest.fixture(scope="module")
def stack(missing):
    with ExitStack() as stack:
        folder = stack.enter_context(proxies.site_folder())
        shutil.copy(EXAMPLES / "proxies/verifier.py", folder)
        database_url = f"sqlite:///{folder}/authmw.db"
        users = stack.enter_context(closing(AuthMiddleware(None, database_url=database_url))).users
        users.add("mira", PASSWORD)
        users.add("Zoë Okafor", PASSWORD, "zoe@example.test", ["staff", "a,b"])
        behind = {
            "authmw": stack.enter_context(proxies.gunicorn(folder, "verifier:app")),
            "app": stack.enter_context(proxies.wsgiref(folder)),
        }
        fronts = {
            name: stack.enter_context(proxies.proxy(example, folder, missing, **behind))
            for name, example in CONFIGURATIONS.items()
        }
        yield SimpleNamespace(users=users, database_url=database_url, fronts=fronts, **behind)


@pytest.fixture(scope="module", params=CONFIGURATIONS)
def front(request, stack):
    return stack.fronts[request.param]


@pytest.fixture(scope="module")
def mira(front):
    return signed_in(front)


def signed_in(front, username="mira", **more):
    client = Client(front)
    assert client.submit("/auth/login", username=username, password=PASSWORD, **more).status == 303
    return client


def facts(answer):
    keys = ("HTTP_" + name.upper().replace("-", "_") for name in FACTS)
    return [answer.seen.get(key, "").encode("latin-1").decode() for key in keys]


@pytest.mark.parametrize(
    "url",
    ["/a%20b/%C3%A9%2Fc+d?x=%26&y=a+b&z=/p,/q&redirect=0", "/search?q=" + "x" * 3800],
    ids=["escapes", "long"],
)
def test_a_guest_is_sent_to_sign_in_and_back_to_the_exact_url(front, url):
    client = Client(front)
    turned_away = client.get(url)
    assert (turned_away.status, turned_away.location.partition("?")[0]) == (302, "/auth/login")
    assert client.submit(turned_away.location, username="mira", password=PASSWORD).location == url
    assert client.get(url).seen["QUERY_STRING"] == url.partition("?")[2]


def test_a_guests_script_gets_401(front):
    answer = Client(front).get("/api?redirect=1", ("Accept", "application/json"))
    assert (answer.status, answer.location) == (401, None)


def test_htmx_gets_401_with_the_sign_in_url(front):
    shown = ("HX-Current-URL", f"{front.url}/board#notes")
    answer = Client(front).get("/part", ("HX-Request", "true"), shown)
    assert (answer.status, answer.headers["HX-Redirect"]) == (
        401,
        "/auth/login?next=/board%23notes",
    )


@pytest.mark.parametrize("verb", ["POST", "PUT"])
def test_a_body_reaches_the_application_whole_and_a_guests_does_not(front, mira, verb):
    body = "é=1&" * 40_000
    seen = mira.send(verb, "/edit", body.encode()).seen
    assert (seen["REQUEST_METHOD"], seen["body"]) == (verb, body)
    assert Client(front).send(verb, "/edit", b"a=1").status == 302


def test_the_users_headers_arrive_and_spoofed_ones_do_not(stack, front, mira):
    zoe_id, mira_id = (str(stack.users.find(name).user_id) for name in ("Zoë Okafor", "mira"))
    told = facts(signed_in(front, "Zoë Okafor").get("/staff", *SPOOFED))
    assert told == ["Zoë Okafor", zoe_id, "zoe@example.test", "a%2Cb,staff"]
    assert facts(mira.get("/", *SPOOFED)) == ["mira", mira_id, "", ""]
    assert facts(Client(front).get("/about", *SPOOFED)) == [""] * 4
    assert Client(front).get("/", *SPOOFED).status == 302


def test_a_client_cannot_have_its_headers_dropped(mira):
    assert facts(mira.get("/", ("Connection", ", ".join(FACTS)))) == facts(mira.get("/"))


def test_the_application_would_notice_a_header_that_was_not_stripped(stack):
    assert facts(Client(stack.app).get("/", ("X_Remote-User", "forged")))[0] == "forged"


@pytest.mark.parametrize(
    "path",
    [
        *("/staff", "/staff/", "/%73taff", "/%2573taff", "//staff", "/./staff", "/staff;x"),
        *("/about/../staff", "/about/%2e%2e/staff", "/about%2F..%2Fstaff", "/about/..;/staff"),
        *("/about\\..\\staff", "/auth/../staff", "/auth/%2e%2e/staff", "/staff?/about"),
        *("/staff/../about", "/about#/../staff", "/staff%20"),
    ],
)
def test_no_spelling_of_a_path_gets_round_a_rule(front, mira, path):
    assert [mira.get(path).status, Client(front).get(path).status] == [403, 302]


def test_a_fragment_mark_is_checked_as_the_application_will_get_it(stack):
    by_nginx, by_caddy = (signed_in(one).get("/staff#/../about") for one in stack.fronts.values())
    assert by_nginx.status == 403  # passed on as it is, and a server may cut the path there
    assert by_caddy.seen["PATH_INFO"] == "/staff#/../about"  # escaped, and so not below /staff


@pytest.mark.parametrize(
    "headers",
    [
        [(name, "/about") for name in ("X-Original-URI", "X-Original-URL", "X-Forwarded-Uri")],
        [("X-Original-URL", "/about"), ("Connection", "X-Forwarded-Uri, X-Original-URI")],
        [("SCRIPT_NAME", "/auth"), ("PATH_INFO", "/about")],
    ],
    ids=["another path", "hop by hop", "gunicorn's own"],
)
def test_a_client_cannot_change_which_path_is_checked(front, mira, headers):
    assert mira.get("/staff", *headers).status == 403
    assert Client(front).get("/staff", *headers).location == "/auth/login?next=/staff"


def test_many_groups_fit(stack, front):
    groups = [f"department-of-long-names-{number:03}" for number in range(200)]
    user = stack.users.add(f"busy{front.port}", PASSWORD, groups=groups)
    assert facts(signed_in(front, user.username).get("/"))[3] == ",".join(groups)


def test_a_remembered_browser_comes_back_without_typing(front):
    client = signed_in(front, remember="on")
    for _ in range(3):  # the token changes each time, and each new one must reach the browser
        del client.cookies["authmw"]
        key, url = client.cookies["authmw_remember"], "/page?a=1"
        for _ in range(3):
            url = client.get(url).location
        assert (url, facts(client.get(url))[0]) == ("/page?a=1", "mira")
        assert client.cookies["authmw_remember"] != key


def test_access_ends_on_the_next_request(stack, front):
    name = stack.users.add(f"brief{front.port}", PASSWORD, groups=["staff"]).username
    leaving, staying = signed_in(front, name), signed_in(front, name)
    saved = dict(leaving.cookies)
    leaving.submit("/auth/logout")
    leaving.cookies = saved
    assert [leaving.get("/staff").status, staying.get("/staff").status] == [302, 200]
    stack.users.remove_from_group(name, "staff")
    assert [staying.get("/staff").status, staying.get("/").status] == [403, 200]
    stack.users.end_sessions(name)
    assert staying.get("/").status == 302


def test_authmw_being_down_grants_no_access_and_signs_nobody_out(stack):
    users = [signed_in(front) for front in stack.fronts.values()]
    clients = [*users, *map(Client, stack.fronts.values())]

    def statuses(clients):
        with ThreadPoolExecutor(len(clients)) as pool:
            return list(pool.map(lambda client: client.get("/page").status, clients))

    with outage(stack.database_url):
        assert statuses(users) == [500, 503]
    stack.authmw.pause()
    assert statuses(clients) == [500, 504, 500, 504]
    stack.authmw.stop()
    assert statuses(clients) == [500, 502, 500, 502]
    stack.authmw.start()
    assert statuses(clients) == [200, 200, 302, 302]


def test_the_manual_shows_the_verifier_that_ran():
    (shown,) = blocks("how-to/forward-auth.md", "python")
    ran = (EXAMPLES / "proxies/verifier.py").read_text()
    assert ast.dump(ast.parse(shown).body[-1]) == ast.dump(ast.parse(ran).body[-1])


@pytest.mark.parametrize("example", CONFIGURATIONS.values())
def test_rules_by_verb_and_host_see_what_the_proxy_does(stack, example, missing):
    rules = 'require_login="/", public="read:www.example.test/"'
    with proxies.site_folder() as folder:
        (folder / "hosts.py").write_text(
            f"import authmw; app = authmw.AuthMiddleware(None, {rules})"
        )
        with (
            proxies.gunicorn(folder, "hosts:app") as authmw,
            proxies.proxy(example, folder, missing, authmw=authmw, app=stack.app) as front,
        ):
            send, www = Client(front).send, ("Host", "WWW.example.test:8080")
            assert send("GET", "/a", None, www).status == 200
            refused = [
                send("PUT", "/a", b"", www, ("X-Forwarded-Method", "GET")),
                send("GET", "/a?_method=PUT", None, www),
                send("GET", "/a", None, www, ("X-HTTP-Method-Override", "PUT")),
                send("GET", "/a", None, www, ("Upgrade", "websocket"), ("Sec-WebSocket-Key", "a")),
                send("GET", "/a", None, ("Host", "ops.example.test"), ("X-Forwarded-Host", www[1])),
                send("GET", "http://ops.example.test/a", None, www),
            ]
            # Caddy puts the request line's host in Host. nginx passes the visitor's on.
            if "nginx" in example:
                refused.append(send("GET", "http://www.example.test/a", None, ("Host", "10.0.0.5")))
    assert {answer.status for answer in refused} <= {302, 401}
