"""How each kind of value is written, as an ini's string or in Python."""

from contextlib import closing
from datetime import timedelta

import pytest

from authmw import AuthMiddleware
from tests.config.probe import Probe, named, status
from tests.support.site import PASSWORD, Browser, echo

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


@pytest.fixture
def read(make_site):
    """Return a method's settings, as it is given them."""

    def start(settings=None, /, **family):
        probe = Probe()
        make_site(settings, method=probe, probe=family, database_url="sqlite://")
        return probe.settings

    return start


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("tries", "3", 3),
        ("ratio", "0.5", 0.5),
        ("strict", "true", True),
        ("timeout", "15m", timedelta(minutes=15)),
        ("hosts", "a b,c ,\n\td", ("a", "b", "c", "d")),
        ("dns", "\ncn=A B,dc=x\r\n cn=C,dc=x", ("cn=A B,dc=x", "cn=C,dc=x")),
    ],
)
def test_a_string_and_a_python_value_mean_the_same(read, key, text, value):
    assert getattr(read(**{key: text}), key) == value
    assert getattr(read(**{key: value}), key) == value


@pytest.mark.parametrize(("yes", "no"), [("True", "FALSE"), ("yes", "no"), ("on", "off"), (1, "0")])
def test_booleans(read, yes, no):
    assert read(strict=yes).strict is True
    assert read(strict=no).strict is False


@pytest.mark.parametrize(
    ("written", "seconds"),
    [(90, 90), ("90", 90), ("90s", 90), ("1.5h", 5400), ("30d", 2_592_000), ("0", 0)],
)
def test_durations(read, written, seconds):
    assert read(timeout=written).timeout == timedelta(seconds=seconds)


def test_a_python_list_is_not_split_again(read):
    assert read(hosts=["a b", "c,d"]).hosts == ("a b", "c,d")


def test_a_path_is_fixed_at_start_up(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert read(bundle="ca.pem").bundle == tmp_path / "ca.pem"
    assert read(bundle="").bundle is None


def test_keywords_add_to_the_mapping_and_win_over_it(read):
    settings = read({"probe.url": "kept", "probe.tries": "2"}, tries=3)
    assert (settings.url, settings.tries) == ("kept", 3)


def test_none_means_not_given(read):
    closed = {"require_login": "/", "database_url": "sqlite://"}
    with closing(AuthMiddleware(echo, closed, require_login=None)) as auth:
        Browser(auth).get("/wiki/page", status=302)
    assert read({"probe.url": "kept"}, url=None).url == "kept"


def test_a_group_without_paths_is_not_taken_for_no_rule(refusal):
    for nothing in (None, "", [], {}):
        assert named(refusal(require_group={"staff": nothing})) == ["require_group"]


def test_dotted_keys_and_a_dict_make_one_family(make_site):
    site = make_site({"require_group.night staff": "/a, /b"}, require_group={"a.b": ["/c d"]})
    site.users.add("mira", PASSWORD, groups=["night staff"])
    site.users.add("noor", PASSWORD, groups=["a.b", "night"])
    for name, expected in [("mira", [200, 200, 403]), ("noor", [403, 403, 200])]:
        browser = site.signed_in(name)
        assert [status(site, path, browser) for path in ("/a", "/b", "/c%20d")] == expected


BAD = {
    "auto_migrate": ["flase", "false ; dev", "false # dev", '"false"', "", 2],
    "cookie_secure": ["flase", "false ; dev", "auto ; dev"],
    "session_idle": ["0", "-5", "1w", "1h30m", "1M", "1e3", "3651d", True, timedelta(days=-1)],
    "password_min_length": ["7", "65", "8.0", "eight", True],
    "require_login": ["admin", "/admin/*", "/a ; why", "/a #why", "/a/../b", "/a%20b", '"/"', True],
    "require_group": ["staff", ["/reports"]],
    "admin_group": ['"admins"', "admins ; why", ["admins"]],
    "prefix": ["", "/", "auth", "/a//b", "/.."],
    "cookie_name": ["", "a b", "a;b", "__Host-a"],
    "trusted_proxies": ["*", "proxy.test", "10.0.0.1/8", True],
    "base_url": ["example.test", "ftp://example.test", "https://a.test:x", "https://a.test/?q"],
    "site_name": ["two\nlines"],
    "method": ["", "db db", "nothing", 5],
    "plugin_dir": ["no such folder", 5],
    "database_url": ["", "auth.db", "sqlite://auth.db", "oracle://host/name", "sqlite:// ; why"],
    "secret": ["", "x" * 31, b"x" * 32, ["x" * 32, "short"], []],
    "clock": ["time"],
    "probe.ratio": ["nan", "inf", "half"],
    "probe.mode": ["TLS"],
}


@pytest.mark.parametrize(("key", "value"), [(key, one) for key in BAD for one in BAD[key]], ids=str)
def test_a_bad_value_is_an_error_that_names_its_setting(refusal, key, value):
    assert named(refusal({"method": Probe(), key: value})) == [key]


@pytest.mark.parametrize(
    ("written", "scheme", "secure"),
    [
        ("auto", "https", True),
        ("auto", "http", False),
        ("false", "https", False),
        (False, "https", False),
        ("true", "http", True),
    ],
)
def test_cookie_secure(make_site, written, scheme, secure):
    page = make_site(cookie_secure=written).browser().get(f"{scheme}://localhost/wiki/auth/login")
    assert ("; Secure" in page.headers["Set-Cookie"]) is secure


def test_two_instances_share_nothing(make_site, tmp_path):
    ours, theirs = Probe(), Probe()
    first = make_site(method=["db", ours], probe={"url": "ours"}, require_group={"staff": "/a"})
    second = make_site(
        method=["db", theirs], prefix="/id", database_url=f"sqlite:///{tmp_path}/other.db"
    )
    first.users.add("mira", PASSWORD)
    cookie = first.signed_in().cookie()
    assert (ours.settings.url, theirs.settings.url) == ("ours", "")
    assert (status(first, "/a"), status(second, "/a")) == (302, 200)
    assert (status(first, "/id/me"), status(second, "/id/me")) == (200, 401)
    assert (second.users.find("mira"), second.who(cookie)) == (None, None)
    assert (tmp_path / "auth.db.secret").read_text() != (tmp_path / "other.db.secret").read_text()
    second.auth.close()
    assert first.who(cookie) == "mira"
