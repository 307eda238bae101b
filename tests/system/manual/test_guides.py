"""The how-to guides' configurations do what their pages say."""

import re
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pyotp
import pytest
from click.testing import CliRunner

from authmw import AuthMiddleware
from authmw.cli import main
from authmw.testing import login_as
from tests.support.actions import App, submit
from tests.support.examples import run
from tests.support.mail import NEW_PASSWORD, choose
from tests.support.manual import apply_diff, blocks, files_of, save
from tests.support.oidc.fake_provider import SECRET, fake_provider
from tests.support.oidc.quirks import QUIRKS
from tests.support.servers.process import eventually
from tests.support.site import PASSWORD, Browser

SITE = {"HTTP_HOST": "wiki.example.org", "wsgi.url_scheme": "https"}
NO_SMTP = {'smtp={"host": "mail.example.org"},': ""}
POSTS_TOO = 'app.post("/wiki/Home")(lambda: "saved")'


def browser(app, **environ):
    return Browser(app, mount="", **environ)


def signed_in(app, username="mira", **details):
    app.wsgi_app.users.add(username, PASSWORD, **details)
    user = browser(app)
    user.page = user.sign_in(username)
    return user


def command(line, stdin=None):
    """Run one of a guide's commands on the database of the site that `guide` made."""
    words = line.removeprefix("authmw --app app ").split()
    result = CliRunner().invoke(main, words, input=stdin)
    assert result.exit_code == 0, result.output
    return result.stdout


def emailed_link(sent):
    return re.search(r"https://wiki\.example\.org/\S+", eventually(lambda: sent)[0].get_content())[
        0
    ]


@pytest.mark.parametrize(
    "page",
    [
        "how-to/javascript.md",
        "how-to/move-from-flask-login.md",
        "how-to/send-email.md",
        "how-to/several-servers.md",
        "reference/methods/htpasswd.md",
        "reference/methods/ldap.md",
        "reference/methods/remote_user.md",
        "reference/methods/sql.md",
        "reference/settings.md",
    ],
)
def test_the_other_configurations_start(guide, page):
    for name in ("smtp-password", "ldap-password", "authmw-secret"):
        Path(name).write_text("a secret of 32 characters or more")
    Path("database-url").write_text("sqlite://")
    app = guide(page, replacing={"/run/secrets/": ""} if "several" in page else {})
    browser(app).get("/auth/me", status=401)


def test_a_public_home_page_with_links_to_sign_in_and_out(guide):
    page = "how-to/protect-pages.md"
    home = f"""
import authmw.flask, flask
app.get("/")(lambda: flask.render_template_string({blocks(page, "jinja")[0]!r}))
"""
    app = guide(page, after=home)
    app.wsgi_app.users.add("mira", PASSWORD)
    mira = browser(app)
    mira.get("/pricing/teams", status=200)
    mira.get("/added-later", status=302)
    form = mira.get("/").click("Sign in")
    assert submit(form, username="mira", password=PASSWORD).location == "/dashboard"
    assert "Sign in" in mira.get("/").form.submit(status=303).follow()


def test_the_password_is_asked_for_again(guide, clock):
    page = "how-to/protect-pages.md"
    app = guide(page, after=blocks(page, "python", "## Ask for the password again")[0])
    app.wsgi_app.users.add("mira", PASSWORD)
    mira = browser(app)
    mira.sign_in(remember=True)
    mira.post("/project/delete", status=200)
    clock.advance(minutes=3)
    submit(mira.get("/project/delete", status=302).follow(), password=PASSWORD, remember=True)
    mira.post("/project/delete", status=200)
    mira.forget()
    assert "reauth=1" in mira.get("/project/delete", status=302).location


def test_roles(guide):
    page = "how-to/roles.md"
    app = guide(page, after=blocks(page, "python", "## Check a role in your code")[0])
    assert browser(app).who() is None
    add, join, leave = blocks(page, "sh")[0].splitlines()
    command(f"{add} --password-stdin", PASSWORD)
    noor = browser(app)
    noor.sign_in("noor")

    def statuses():
        return [noor.get(path, status="*").status_int for path in ("/edit", "/reports")]

    assert statuses() == [200, 403]
    command(join)
    assert noor.post("/articles").json == {"may_see_costs": True}
    command(leave)
    assert statuses() == [403, 200]
    noor.post("/articles", status=403)


def test_mfa_is_required_of_administrators_only(guide, clock):
    app = guide("how-to/require-mfa.md")
    assert signed_in(app, "noor").who() == "noor"
    mira = signed_in(app, admin=True)
    mira.get("/about", status=302)
    page = mira.get("/auth/mfa/totp/new")
    assert pyotp.parse_uri(page.html.select_one("[href^=otpauth]")["href"]).issuer == "Team wiki"
    submit(page, 200, code=App(clock, page).code())
    assert mira.who() == "mira"


def test_passkeys_are_offered(guide):
    app = guide("how-to/require-mfa.md", "## Offer passkeys")
    assert "Sign in with a passkey" in browser(app, **SITE).get("/auth/login")


def test_sign_up(guide):
    sent = []
    visitor = browser(guide("how-to/sign-up.md", replacing=NO_SMTP, mailer=sent.append), **SITE)
    form = visitor.get("/auth/login").click("Create an account")
    submit(form, 400, email="noor@elsewhere.test")
    submit(visitor.get("/auth/register"), email="noor@example.org")
    choose(visitor.get(emailed_link(sent)), username="noor")
    assert visitor.who() == "noor"


def test_password_reset(guide):
    sent = []
    app = guide("how-to/password-reset.md", replacing=NO_SMTP, mailer=sent.append)
    app.wsgi_app.users.add("mira", PASSWORD, "mira@example.org")
    mira = browser(app, **SITE)
    submit(mira.get("/auth/login").click("Forgot your password"), email="mira@example.org")
    choose(mira.get(emailed_link(sent)))
    assert mira.who() == "mira"


def test_email_is_printed_during_development(guide, capsys):
    app = guide("how-to/send-email.md", "## Print e-mail during development")
    submit(browser(app).get("/auth/register"), email="noor@example.org")
    app.wsgi_app.close()
    assert "http://127.0.0.1:5000/auth/register?token=" in capsys.readouterr().out


def test_api_tokens(guide, monkeypatch):
    page = "how-to/api-tokens.md"
    app = guide(page)
    app.wsgi_app.users.add("mira")
    monkeypatch.setenv("AUTHMW_FEATURES", "tokens")
    token = command(re.search(r"\$\((.*)\)", blocks(page, "sh")[0])[1]).strip()
    assert browser(app).who(headers={"Authorization": f"Bearer {token}"}) == "mira"


@pytest.mark.parametrize(
    ("heading", "name", "groups"),
    [
        ("Google", "Google", []),
        ("Microsoft Entra ID", "Entra ID", ["staff"]),
        ("Keycloak", "Keycloak", ["staff"]),
    ],
)
def test_single_sign_on(guide, clock, heading, name, groups):
    page, heading = "how-to/single-sign-on.md", f"## {heading}"
    shown = dict(re.findall(r'"(issuer|client_id)": (".*")', blocks(page, "python", heading)[0]))
    Path("oidc-secret").write_text(SECRET)
    with fake_provider(clock) as provider:
        QUIRKS[name].give_to(provider)
        if name == "Keycloak":
            provider.claims["resource_access"] = {"wiki": {"roles": ["staff"]}}
        ours = {shown["issuer"]: repr(provider.url), shown["client_id"]: '"wiki"'}
        mira = browser(guide(page, heading, ours), **SITE)
        away = mira.get("/auth/login").click("Sign in with").location
        callback = provider.approve(away)
        assert callback.startswith("https://wiki.example.org/auth/callback/oidc?")
        mira.get(callback, status=303)
    assert mira.seen()["user"]["groups"] == groups


def test_recovering_a_stolen_account(guide, clock):
    sent, more = [], {"features": "reset totp", "base_url": "https://wiki.example.org"}
    app = guide("how-to/javascript.md", mailer=sent.append, **more)
    app.wsgi_app.users.add("noor", PASSWORD, "intruder@example.net")
    intruder = browser(app, **SITE)
    intruder.sign_in("noor")
    page = intruder.get("/auth/account/totp/new")
    submit(page, 200, code=App(clock, page).code())
    saved = {}
    for line in "".join(blocks("how-to/stolen-account.md", "sh")).splitlines():
        line, _, file = line.partition(" > ")
        saved[file] = command(line + " --password-stdin" * ("passwd" in line), NEW_PASSWORD)
    assert "factor_added" in saved["events.csv"]
    assert '"username": "noor"' in saved["sessions.json"]
    assert intruder.who() is None
    intruder.sign_in_json("noor", status=401)
    noor = browser(app, **SITE).sign_in_json("noor", NEW_PASSWORD).json["user"]
    assert noor["user_email"] == "noor@example.org"


def test_the_look_and_logo(guide):
    save(Path(), "static/logo.svg", '<svg xmlns="http://www.w3.org/2000/svg"/>')
    app = guide("how-to/look-and-logo.md", template_dir="auth-templates")
    browser(app).get("/auth/logo", status=200)
    everywhere = ["#0b6b4f", 'src="/auth/logo?', "--page: #f7f5ef", "Run by the IT team."]
    browser(app).get("/auth/login").mustcontain("Trouble signing in?", "Password", *everywhere)
    signed_in(app).get("/auth/account").mustcontain(*everywhere)


def test_the_wording(guide):
    assert browser(guide("how-to/change-wording.md")).get("/auth/login").html.h1.text == "Log in"


def test_code_at_sign_in(guide):
    app = guide("how-to/run-code-at-sign-in.md")
    assert signed_in(app).seen()["user"]["groups"] == ["newcomers"]
    app.wsgi_app.users.add_to_group("mira", "suspended")
    assert "Your account is suspended" in browser(app).sign_in(status=403)


def test_a_step_after_sign_in(guide):
    page = "how-to/run-code-at-sign-in.md"
    own = """
accepted = []
has_accepted_terms = accepted.__contains__
app.add_url_rule("/terms", "terms", lambda: accepted.append(current_user.user_id) or "Accepted")
"""
    mira = signed_in(
        guide(page, after=blocks(page, "python", "## Add a step after sign-in")[0] + own)
    )
    assert mira.get("/about", status=302).follow().text == "Accepted"
    assert mira.who() == "mira"


def test_several_applications(guide):
    both = "from tests.support.site import echo as wiki, echo as billing\n"
    app = guide("how-to/several-apps.md", before=both)
    mira = signed_in(app)
    assert mira.seen("/wiki/")["remote_user"] == "mira"
    mira.get("/billing/", status=403)
    app.wsgi_app.users.add_to_group("mira", "finance")
    assert mira.seen("/billing/")["remote_user"] == "mira"


def test_a_shared_database(guide, tmp_path):
    signed_in(guide("how-to/share-a-database.md", replacing={"/srv/site": tmp_path}))
    with closing(sqlite3.connect("app.db")) as database:
        assert database.execute("SELECT count(user_id) FROM authmw_users").fetchone() == (1,)


def test_rotating_the_secret_signs_nobody_out(guide, monkeypatch, clock):
    monkeypatch.setenv("OLD_SECRET", old := "the old secret, of 32 characters or more")
    monkeypatch.setenv("NEW_SECRET", "the new secret, of 32 characters or more")
    app = guide("how-to/change-the-secret.md")
    with closing(AuthMiddleware(app, secret=old, clock=clock)) as before:
        before.users.add("mira", PASSWORD)
        (mira := browser(before)).sign_in()
    assert browser(app).who(headers={"Cookie": mira.cookie()}) == "mira"


def test_importing_users(guide):
    page = "how-to/import-users.md"
    Path("users.csv").write_text(blocks(page, "csv")[0])
    app = guide("how-to/api-tokens.md")
    dry_run, real = map(command, blocks(page, "sh")[0].splitlines())
    assert "2 created" in dry_run
    assert "2 created" in real
    user = browser(app).sign_in_json("mira", "correct horse battery").json["user"]
    assert (user["source_id"], user["groups"]) == ("1", ["editors", "staff"])


def test_a_test_client_is_signed_in_behind_an_https_base_url(guide):
    client = guide("how-to/reverse-proxy.md").test_client()
    login_as(client, "mira")
    assert client.get("/about").json["user"]["username"] == "mira"


@pytest.mark.system
def test_the_testing_guides_tests_pass_on_the_tutorials_application(tmp_path):
    files = {"app.py": files_of("tutorial/flask.md")["app.py"]} | files_of("how-to/testing.md")
    for name, text in files.items():
        save(tmp_path, name, text)
    for diff in blocks("tutorial/flask.md", "diff"):
        apply_diff(tmp_path, diff)
    assert "4 passed" in run(sys.executable, "-m", "pytest", cwd=tmp_path)
    assert not list(tmp_path.glob("*.db"))


def test_rules_by_method(guide):
    app = guide("how-to/rules-by-method-and-host.md", after=POSTS_TOO)
    people = [browser(app), signed_in(app), signed_in(app, "noor", groups=["editors"])]
    assert [one.get("/wiki/Home").status_int for one in people] == [200, 200, 200]
    assert [one.post("/wiki/Home", status="*").status_int for one in people] == [302, 403, 200]


def test_rules_by_host(guide):
    app = guide("how-to/rules-by-method-and-host.md", "## One host of several")
    hosts = ["www.example.org", "ops.example.org", "192.0.2.7"]
    assert [browser(app, HTTP_HOST=one).get("/a").status_int for one in hosts] == [200, 302, 302]


def test_permissions(guide):
    page = "how-to/permissions.md"
    app = guide(page, after=blocks(page, "python", "## Check a permission in your code")[0])
    exec(blocks(page, "python", "## In tests")[0] + "test_publishing()", {"app": app})
    assert signed_in(app, "noor", groups=["chief editors"]).post("/articles").json["may_delete"]
    signed_in(app, "sam").get("/publish", status=403)


def test_explaining_a_refusal(guide, monkeypatch):
    page = "how-to/explain-a-refusal.md"
    app = guide(page)
    app.wsgi_app.users.add("mira")
    monkeypatch.setitem(sys.modules, "app", SimpleNamespace(app=app))
    for block in blocks(page, "console"):
        line, _, shown = block.partition("\n")
        words = line.replace("--app app", "--app app:app").split()[2:]
        assert CliRunner().invoke(main, words).output == shown
