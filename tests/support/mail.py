"""Helpers that follow e-mailed links and run administrators' commands."""

import pytest
from click.testing import CliRunner

from authmw.cli import main
from tests.support.actions import AUTH, BASE_URL, submit

NEW_PASSWORD = "quartz meadow lantern fig"
on_every_database = pytest.mark.parametrize("database_kind", ["sqlite", "postgresql", "mariadb"])


def ask(browser, route, email, status=303):
    return submit(browser.get(AUTH + route), status, email=email)


def reset_link(site, email="mira@example.test", **options):
    ask(site.browser(**options), "/reset", email)
    return site.inbox.link()


def choose(page, status=303, password=NEW_PASSWORD, **more):
    return submit(page, status, new_password=password, repeat_password=password, **more)


def is_expired(browser, link):
    page = browser.get(link, status="*")
    return page.status_int == 400 and "That link has expired" in page


def sent(site):
    """Return and forget the recipient and subject of each message so far."""
    return [(message["To"], message["Subject"]) for message in site.inbox.take()]


def print_mail(message):
    print(f"To {message['To']}: {message['Subject']}\n{message.get_content()}")


def refuse_mail(message):
    raise OSError(f"could not send {message.get_content()}")


def command_line(folder, database_url, **settings):
    """Return a function that runs a command for a site, whose mail is printed."""
    usual = {"features": "reset", "base_url": BASE_URL, "mailer": f"{__name__}:print_mail"}
    given = {"database_url": database_url, "require_login": "/", **usual, **settings}
    lines = [f"{key} = {value}" for key, value in given.items() if value is not None]
    ini = folder / "app.ini"
    ini.write_text("\n".join(["[filter:auth]", "use = egg:authmw", *lines]))

    def run(*arguments, status=0, input=None):
        runner = CliRunner(catch_exceptions=False)
        result = runner.invoke(main, ["-c", str(ini), *arguments], input=input)
        assert result.exit_code == status, result.output
        return result.output

    return run
