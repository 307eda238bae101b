"""Reading a new password from a prompt or stdin. Other users could read a command argument."""

import sys

import click

from authmw.base.errors import AccountError
from authmw.base.model import MAX_PASSWORD_BYTES
from authmw.cli.terminal import complain, is_interactive
from authmw.config.settings import Settings
from authmw.core.accounts.accounts import check_new_password

_MAX_INPUT_BYTES = MAX_PASSWORD_BYTES + len("\ufeff\r\n".encode())

stdin_option = click.option(
    "--password-stdin", is_flag=True, help="Read the password from standard input."
)


def require_source(from_stdin: bool) -> None:
    if not (from_stdin or is_interactive()):
        raise click.UsageError(
            "There is no terminal to ask for the password on. Pipe it in with --password-stdin."
        )


def new_password(settings: Settings, username: str, email: str) -> str:
    """Ask on a terminal, also with --password-stdin, since reading there would echo it."""
    try:
        return _ask(settings, username, email) if is_interactive() else _read()
    except UnicodeDecodeError as error:
        raise AccountError(f"The password is not valid {error.encoding.upper()}.") from None


def _ask(settings: Settings, username: str, email: str) -> str:
    while True:
        password: str = click.prompt("Password", hide_input=True, err=True)
        try:
            # It is validated again when it is set. Checking now saves typing a weak one twice.
            check_new_password(settings, password, username, email)
        except AccountError as error:
            complain(str(error))
            continue
        if password == click.prompt("Repeat the password", hide_input=True, err=True):
            return password
        complain("The two passwords differ.")


def _read() -> str:
    data = sys.stdin.buffer.read(_MAX_INPUT_BYTES + 1) if sys.stdin else b""
    if len(data) > _MAX_INPUT_BYTES:
        raise AccountError(
            f"Standard input is longer than a password's {MAX_PASSWORD_BYTES} bytes."
        )
    password = data.decode("utf-8-sig").removesuffix("\n").removesuffix("\r")
    if not password:
        raise AccountError("Standard input holds no password.")
    if "\n" in password or "\r" in password:
        raise AccountError("Standard input has several lines. No sign-in form could send them.")
    return password
