import shutil
from contextlib import closing, contextmanager
from pathlib import Path

from click.testing import CliRunner
from paste.deploy import loadfilter

from authmw.cli import main
from tests.support.manual import replaced
from tests.support.site import PASSWORD, Browser, echo

ROOT = Path(__file__).parents[3]
WRONG, DISABLED, EXPIRED = (
    (401, "WRONG_CREDENTIALS"),
    (403, "ACTIVE_ERROR"),
    (403, "PASSWORD_EXPIRED"),
)


def attempt(site, username="mira", password=PASSWORD):
    return site.browser().sign_in_json(username, password, status="*").status_code


def refusal(site, username="mira", password=PASSWORD):
    """Return the status of a sign-in that fails, and the reason that is shown."""
    answer = site.browser().sign_in_json(username, password, status="*")
    return answer.status_code, answer.json.get("error_msg")


def status(browser):
    return browser.get("/wiki/auth/me", status="*").status_code


def user(browser):
    return browser.seen()["user"]


def groups(site, username="mira"):
    return user(site.signed_in(username))["groups"]


def check(folder, settings, always=False):
    """Return the problems that `authmw check` finds in the method, under the alias `staff`.

    With `always`, return its output even if it passes.
    """
    lines = ["[filter:auth]", "use = egg:authmw", f"database_url = sqlite:///{folder}/check.db"]
    lines += ["method = staff", "staff.plugin = ldap"]
    lines += [f"staff.{key} = {value}" for key, value in settings.items()]
    (folder / "check.ini").write_text("\n".join(lines), encoding="utf-8")
    run, site = CliRunner(catch_exceptions=False).invoke, ["-c", str(folder / "check.ini")]
    run(main, [*site, "db", "upgrade"])
    result = run(main, [*site, "check"])
    return result.output if result.exit_code or always else ""


@contextmanager
def example(name, folder, server, service_password, replacements):
    """Yield a browser on an example's site, once its made-up names are the test server's."""
    text = replaced((ROOT / "examples/methods" / name).read_text(), replacements)
    (folder / name).write_text(text)
    (folder / "ldap-password").write_text(f"{service_password}\n")
    if server:
        shutil.copy(server.certificates.authority, folder / "directory-ca.pem")
    with closing(loadfilter(f"config:{folder / name}", name="auth")(echo)) as site:
        yield Browser(site)
