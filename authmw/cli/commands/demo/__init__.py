"""`authmw demo`: serving a sample site on localhost, with a temporary database."""

import os
import secrets
import signal
from contextlib import ExitStack, closing, suppress
from email.message import EmailMessage
from socketserver import ThreadingMixIn
from tempfile import TemporaryDirectory
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

import click

from authmw.app.build import build
from authmw.app.discovery import OPTIONAL, load, missing_libraries
from authmw.cli.commands.demo.site import RULES, DemoSite
from authmw.cli.target import Target, pass_target
from authmw.cli.terminal import complain, say
from authmw.config.environment import Environment
from authmw.middleware import AuthMiddleware

_WITHOUT_PAGES = ("basic", "metrics")
HOST = "127.0.0.1"
DEFAULT_PORT = 8000
USERNAME = "demo"
ADDRESS = "demo@example.org"


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True  # a browser's idle connection must not hold up the exit
    request_queue_size = 64


class _QuietHandler(WSGIRequestHandler):
    def log_message(self, format: str, *args: Any) -> None:
        """Log no requests, so that the printed password does not scroll away."""


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help=f"0 takes any free port. By default {DEFAULT_PORT}, or a free one if that is taken.",
)
@pass_target
def demo(target: Target, port: int | None) -> None:
    """Serve a small protected site on this machine."""
    if target.is_named:
        raise click.UsageError("The demo has its own database. Drop -c, --app or --database-url.")
    for variable in Environment():  # they describe the user's own site, with its methods and mail
        del os.environ[variable]
    for stop in signal.Signals:
        if stop.name in ("SIGINT", "SIGTERM", "SIGHUP"):
            signal.signal(stop, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        server = stack.enter_context(_listen(port))
        folder = stack.enter_context(TemporaryDirectory(prefix="authmw-demo-"))
        password = secrets.token_hex(8)
        url = f"http://localhost:{server.server_port}"  # browsers make no passkey for an IP address
        server.set_app(stack.enter_context(closing(_site(folder, url, password))))
        say("The demo is running. Ctrl-C stops it and removes its database.")
        say()
        say(f"  URL:      {url}/")
        say(f"  Username: {USERNAME}")
        say(f"  Password: {password}")
        say(f"  E-mail:   {ADDRESS} (all mail is printed here)")
        server.serve_forever()


def _listen(port: int | None) -> _Server:
    try:
        return _Server((HOST, DEFAULT_PORT if port is None else port), _QuietHandler)
    except OSError as error:
        if port is None:
            return _listen(0)
        raise click.ClickException(
            f"Cannot listen on port {port}: {error.strerror}. --port 0 takes any free one."
        ) from None


def _print_mail(message: EmailMessage) -> None:
    lines = [f"To: {message['To']}", f"Subject: {message['Subject']}", ""]
    say()
    for line in [*lines, *message.get_content().splitlines()]:
        say(f"  | {line}")


def _site(folder: str, url: str, password: str) -> AuthMiddleware:
    lacking = [one for one in OPTIONAL if missing_libraries(load(one))]
    features = [one for one in OPTIONAL if one not in (*lacking, *_WITHOUT_PAGES)]
    if lacking:
        complain(f"To see all features, run: pip install 'authmw[{','.join(lacking)}]'")
    settings = {
        **RULES,
        "database_url": f"sqlite:///{folder}/demo.db",
        "secret": secrets.token_urlsafe(),
        # Cookies ignore the port, so the usual name would sign people out of their own site.
        "cookie_name": "authmw-demo",
        "site_name": "authmw demo",
        "base_url": url,
        "features": features,
        "require_mfa": "staff" if {"totp", "passkeys"} & {*features} else "",
        "mailer": _print_mail,
    }
    # The user and the group come first, or the middleware would log that they are missing.
    runtime = build(settings)
    site = runtime.services
    with closing(site.database):
        runtime.start()
        site.users.add(USERNAME, password, ADDRESS, groups=["readers"], admin=True)
        site.groups.create("staff")
    return AuthMiddleware(DemoSite(site.settings), settings)
