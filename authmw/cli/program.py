"""The root click group, which turns every failure into a message and an exit status."""

import io
import pkgutil
import re
import sys
from contextlib import redirect_stdout, suppress
from typing import Any, NoReturn

import click

from authmw.app.discovery import OPTIONAL, load, outside_names
from authmw.base.errors import AuthError
from authmw.base.redaction import describe
from authmw.cli.terminal import complain

INI_VARIABLES = "authmw.ini_variables"  # a key of the context's `meta`

_ASSIGNMENT = re.compile(r"([\w.-]+)=(.*)", re.DOTALL)


class Program(click.Group):
    def main(self, *args: Any, **options: Any) -> NoReturn:
        try:
            # click itself ends quietly, with status 1, when the reader of a pipe has gone.
            status = super().main(*args, **{**options, "standalone_mode": False})
        except click.ClickException as error:
            _fail(self._explain(error), error.exit_code)
        except click.Abort:
            _fail("Stopped.")
        except AuthError as error:
            _fail(f"Error: {error}")
        except OSError as error:
            place = f": {error.filename}" if error.filename else ""
            _fail(f"Error: {error.strerror or error}{place}.")
        except Exception as error:
            _fail(f"Error: {describe(error, ())}")
        sys.exit(status or 0)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        rest = super().parse_args(ctx, args)
        # Python keeps undecodable bytes as lone surrogates. Only a file's name may have them.
        if any("\ud800" <= char <= "\udfff" for argument in rest for char in argument):
            encoding = sys.getfilesystemencoding().upper()
            ctx.fail(f"An argument is not valid {encoding}. Check the terminal's encoding.")
        return rest

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Take the ini's `name=value` variables from before the command."""
        variables = ctx.meta[INI_VARIABLES] = {}
        while args and (match := _ASSIGNMENT.fullmatch(args[0])):
            variables[match[1]], args = match[2], args[1:]
        if not args:
            ctx.fail("Missing command.")
        return super().resolve_command(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        self.get_command(ctx, "")
        return super().list_commands(ctx)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        """Look among the installed features' commands too, and import no more than that takes."""
        for name in () if cmd_name in self.commands else (*OPTIONAL, *outside_names()):
            try:
                with redirect_stdout(sys.stderr):  # a package's prints must not spoil a listing
                    for command in map(pkgutil.resolve_name, load(name).commands):
                        self.commands.setdefault(command.name, command)
            except Exception as error:  # another package's fault must not block the rest
                complain(f"Warning: {name}'s commands are left out. {describe(error, ())}")
            if cmd_name in self.commands:
                break
        return super().get_command(ctx, cmd_name)

    def _explain(self, error: click.ClickException) -> str:
        shown = io.StringIO()
        error.show(shown)
        own = [name for parameter in self.params for name in parameter.opts]
        if isinstance(error, click.NoSuchOption) and error.option_name in own:
            shown.write(f"Write {error.option_name} before the command.")
        return shown.getvalue().rstrip()


def _fail(message: str, status: int = 1) -> NoReturn:
    complain(message)
    try:
        print(end="", flush=True)
    except OSError:
        # Output that a full disk refused would fail again, noisily, as Python exits.
        with suppress(OSError):
            sys.stdout.close()
    sys.exit(status)
