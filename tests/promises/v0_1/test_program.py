"""Code that was written against 0.1. A later version must run it as it is."""

import csv
import json
import re
import subprocess
import sys
from contextlib import closing

import pyotp
import pytest
from pyramid.authorization import Allow
from pyramid.config import Configurator
from webtest import TestApp as Client

from authmw import AuthMiddleware
from authmw.testing import login_as

PASSWORD = "plum ledger orbit window"
MIRA = {"username": "mira", "password": PASSWORD}
ROW = {"user_id", "username", "user_email", "user_type", "group_id", "groups", "is_admin"}
LISTINGS = {
    "user": f"{' '.join(ROW)} active method external_id",
    "group": "name members",
    "session": "session_id user_id username method origin remembered created_at last_seen_at "
    "expires_at address user_agent",
    "token": "token_id user_id username name created_at expires_at last_used_at address",
    "method": "name order source problem",
    "audit": "event_id time kind username method address detail actor count",
}
COLUMNS = ["username", "email", "groups", "active", "admin", "method", "external_id"]

DROPPED_IN = """
import authmw

def init_foo(config):
    return False

def login_foo(username, password, request, config, users, site):
    assert request.path == "/auth/login" and users.find("nobody") is None
    if not site.verify_password(password, site.hash_password(config["word"])):
        row = {"user_id": authmw.ANONYMOUS}
        return {"status": authmw.LOGIN_ERROR_PASSWORD, "error_msg": "", "user_row": row}
    row = {"username": username, "groups": ["staff"], "session_data": {"n": 1}}
    return {"status": authmw.LOGIN_SUCCESS_CREATE_PROFILE, "error_msg": "", "user_row": row}

def autologin_foo(request):
    return {"username": request.headers["X-Who"]} if "X-Who" in request.headers else None

def validate_session_foo(user_row):
    return user_row["username"] == "noor" or user_row["session_data"] == {"n": 1}

def logout_foo(user_row, new_session, users):
    users.add_to_group(user_row["username"], f"left {new_session}")
"""


def app(environ, start_response):
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [environ["authmw.user"]["username"].encode()]


@pytest.fixture
def build(tmp_path):
    built = []

    def build(app=app, **settings):
        built.append(AuthMiddleware(app, database_url=f"sqlite:///{tmp_path}/auth.db", **settings))
        return built[-1], Client(built[-1])

    yield build
    for auth in built:
        auth.close()


def test_a_dropped_in_file(build, tmp_path):
    (tmp_path / "auth_foo.py").write_text(DROPPED_IN)
    auth, client = build(plugin_dir=tmp_path, method="foo", foo={"word": PASSWORD})
    client.post_json("/auth/login", {**MIRA, "password": "other"}, status=401)
    client.post_json("/auth/login", MIRA, status=200)
    assert client.get("/").text == "mira"
    client.post_json("/auth/logout", {}, status=200)
    assert auth.users.find("mira").groups == ("left True", "staff")
    assert client.get("/", headers={"X-Who": "noor"}).text == client.get("/").text == "noor"


def test_a_script(build, clock):
    auth, client = build(features="totp", require_login="/", clock=clock)
    auth.users.add("mira", PASSWORD)
    refused = client.get("/", xhr=True, status=401).json
    assert (refused["error_msg"], refused["login_url"]) == ("LOGIN_REQUIRED", "/auth/login")
    answer = client.post_json("/auth/login", {**MIRA, "remember": True}).json
    assert (answer["status"], answer["error_msg"]) == ("LOGIN_SUCCESS", "")
    assert answer["user"].keys() & client.get("/auth/me").json.keys() >= ROW

    page = client.get("/auth/account/totp/new")
    codes = pyotp.TOTP(re.search(r"otpauth:.*secret=(\w+)", page.text)[1])
    page.form["code"] = codes.at(int(clock.now))
    page.form.submit()
    assert client.post_json("/auth/logout", {}).json["redirect_to"] is None
    answer = client.post_json("/auth/login", MIRA, status=401).json
    step = [answer[key] for key in ("status", "error_msg", "url", "factors")]
    assert step == ["LOGIN_CONTINUE", "SECOND_FACTOR_REQUIRED", "/auth/mfa", ["totp"]]
    client.post_json("/auth/mfa/totp", {"code": codes.at(int(clock.now) + 30)}, status=200)


def test_a_form_and_a_message_of_ones_own(build, tmp_path):
    (tmp_path / "login.html").write_text(
        '{{ error }}<form method="post"><input name="csrf_token" value="{{ csrf_token }}">'
        '<input name="next" value="{{ next }}"><input name="username" value="{{ username }}">'
        '<input name="password"><input name="remember" value="1"></form>'
    )
    (tmp_path / "en.po").write_text('msgid "NO_PASSWORD_SUPPLIED"\nmsgstr "Say the word"\n')
    auth, client = build(template_dir=tmp_path, locale_dir=tmp_path)
    auth.users.add("mira", PASSWORD)
    form = client.get("/auth/login?next=/back").form
    form["username"] = "mira"
    page = form.submit(status=401)
    assert "Say the word" in page
    page.form["password"] = PASSWORD
    assert page.form.submit(status=303).headers["Location"] == "/back"
    assert {"authmw", "authmw_remember"} <= client.cookies.keys()


@pytest.mark.parametrize("principal", ["user:mira", "group:staff", "role:admin"])
def test_a_pyramid_acl(build, principal):
    class Root:
        def __init__(self, request):
            self.__acl__ = [(Allow, principal, "view")]

    with Configurator(root_factory=Root) as config:
        config.include("authmw.pyramid")
        config.add_view(
            lambda request: request.identity.username, permission="view", renderer="string"
        )
    _, client = build(config.make_wsgi_app())
    login_as(client, "noor")
    client.get("/", status=403)
    login_as(client, "mira", groups=["staff"], admin=True)
    assert client.get("/").text == "mira"


def test_a_shell_script(build, tmp_path, monkeypatch):
    auth, client = build(features="tokens")
    login_as(client, "mira", groups=["staff"])
    monkeypatch.setenv("AUTHMW_DATABASE_URL", f"sqlite:///{tmp_path}/auth.db")

    def run(command):
        words = [sys.executable, "-m", "authmw", *command.split()]
        return subprocess.check_output(words, encoding="utf-8-sig", timeout=60)

    with closing(auth):
        token = run("token add mira").strip()
        assert Client(auth).get("/", headers={"Authorization": f"Bearer {token}"}).text == "mira"
        for listing, fields in LISTINGS.items():
            assert json.loads(run(f"{listing} list --json"))[0].keys() >= set(fields.split())
        assert next(csv.reader(run("export").splitlines()))[: len(COLUMNS)] == COLUMNS
