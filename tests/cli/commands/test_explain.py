"""`authmw explain`, and the other commands' parts in permissions and token scopes."""

import itertools
import json
from urllib.parse import unquote

import pytest

from authmw.config.inifile import read_ini
from tests.support.site import PASSWORD
from tests.web.raw import call

RULES = [
    "base_url = http://www.example.org/wiki",
    "features = tokens",
    "require_login = / ops.example.org/docs",
    "public = read:/docs exact:/",
    "bypass = /static",
    "require_group.staff = write:/docs /either",
    "require_group.audit = /either",
    "permission.publish = editors",
    "require_permission.publish = /publish",
]


@pytest.fixture
def site(make_site, ini):
    ini(*RULES)
    site = make_site(read_ini("app.ini", {}))
    site.users.add("mira", PASSWORD)
    site.users.add("sam", PASSWORD, groups=["staff", "editors"], admin=True)
    return site


@pytest.fixture
def explain(authmw, site):
    return lambda *words, **more: authmw("-c", "app.ini", "explain", *words, **more).output


def test_it_gives_the_answer_that_the_site_does(site, explain):
    cookies = {name: site.signed_in(name).cookie() for name in ("mira", "sam")}
    paths = ["/", "/docs/a", "/docs?_method=PUT", "/static/../either", "/%70ublish", "/static"]
    paths += ["/auth/account", "/auth/admin/users", "/auth/reset"]
    requests = [("GET", "www.example.org", path) for path in paths]
    requests += [("PUT", "www.example.org", path) for path in ("/docs", "/auth/me")]
    requests += [("GET", "ops.example.org", "/docs"), ("GET", "10.0.0.1", "/docs")]
    words = {200: ("allowed", "authmw answers"), 302: ("sign in first",)}
    for name, (verb, host, url) in itertools.product([None, *cookies], requests):
        path, _, query = url.partition("?")
        environ = {"REQUEST_METHOD": verb, "HTTP_HOST": host, "QUERY_STRING": query}
        status = call(site, unquote(path), HTTP_COOKIE=cookies.get(name), **environ).status
        said = explain(
            "--method", verb, f"http://{host}/wiki{url}", *(["--user", name] if name else [])
        )
        answer = said.splitlines()[1].removeprefix("Answer: ")
        assert answer.startswith(words.get(status, str(status))), said


def test_it_lists_the_rules_that_decide(explain):
    assert explain("--user", "SAM", "/wiki/either").splitlines()[1:] == [
        "Answer: allowed. The request reaches the application.",
        "Rules:",
        "  require_group.audit = /either  not needed, as another group on this path is met",
        "  require_group.staff = /either  met",
        "  require_login = /              met",
    ]
    assert "is not in the group audit or staff." in explain("--user", "mira", "/either")
    assert "lacks the permission publish." in explain("--user", "mira", "/publish")
    assert "exact:/  makes it public" in explain("http://www.example.org?a=/publish")
    assert "Note" not in explain("/wiki")
    assert "which sees a guest" in explain("--user", "mira", "/static/a.css")


@pytest.mark.parametrize(
    ("url", "note"),
    [
        ("http://10.0.0.1/docs", "the rules of every host apply"),
        ("/docs?_method=PUT", "has a method override"),
        ("/docs/../publish", "in several ways"),
    ],
)
def test_it_says_why_more_rules_apply(explain, url, note):
    assert note in explain(url)
    assert "Note" not in explain("/docs/caf%C3%A9%20menu")


def test_it_knows_who_cannot_sign_in(site, explain, ini):
    site.users.deactivate("mira")
    said = explain("--user", "mira", "/a")
    assert "sign in first" in said
    assert "mira is inactive" in said
    ini(*RULES[2:], "features = totp basic tokens", "require_mfa = staff")
    assert "sam must first set up a second factor" in explain("--user", "sam", "/a")
    assert "Basic challenge" in explain("/a")


def test_a_mistake_is_an_error(explain):
    assert "no user named 'nobody'" in explain("--user", "nobody", "/", status=1)
    for words in (["docs"], ["ftp://a/"], ["http://[/"], ["--method", "G T", "/"]):
        assert "expected a" in explain(*words, status=2)


def test_a_guests_request_needs_no_database(authmw, ini, tmp_path):
    assert "No rule covers" in authmw(*ini(), "explain", "/a").stdout
    assert "Name the site" in authmw("explain", "/a").stderr
    assert [one.name for one in tmp_path.iterdir()] == ["app.ini"]


def test_token_add_limits_a_token_and_the_list_shows_it(site, authmw):
    def token(*words, **options):
        return authmw("-c", "app.ini", "token", *words, **options)

    header = (
        "Bearer " + token("add", "mira", "--read-only", "--path", "/api", "--path", "/a b").stdout
    )
    requests = [("GET", "/api"), ("GET", "/a b"), ("PUT", "/api"), ("GET", "/a")]
    answers = [
        call(site, path, REQUEST_METHOD=verb, HTTP_AUTHORIZATION=header) for verb, path in requests
    ]
    assert [answer.status for answer in answers] == [200, 200, 403, 403]
    for path in ("", "api", "/a\n/", "/a,/b"):
        assert "is not a valid path" in token("add", "mira", "--path", path, status=1).stderr
    token("add", "mira")
    listed = [
        (one["read_only"], one["paths"]) for one in json.loads(token("list", "--json").stdout)
    ]
    assert listed == [(True, ["/api", "/a b"]), (False, [])]


def test_check_finds_an_undeclared_permission_and_a_missing_group(authmw, tmp_path):
    (tmp_path / "posts.py").write_text(
        "import flask, authmw, authmw.flask as views\n"
        "app = flask.Flask(__name__)\n"
        "app.wsgi_app = authmw.AuthMiddleware(app.wsgi_app, permission={'publish': 'editors'})\n"
        "@app.get('/')\n@views.login_required\n@views.permission_required('publsh')\n"
        "def post(): pass\n"
    )
    said = authmw("--app", "posts", "check", status=1).stdout
    assert "the view post: there is no permission 'publsh'. Did you mean 'publish'?" in said
    assert "permission.publish: there is no group 'editors'" in said
