"""The root click group, which turns every failure into a message and an exit status."""

import io
import pkgutil
import re
import sys
from contextlib import suppress
from typing import Any, NoReturn

import click

from authmw.app import discovery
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
        self._add_feature_commands()
        return super().list_commands(ctx)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands:
            self._add_feature_commands()
        return super().get_command(ctx, cmd_name)

    def _add_feature_commands(self) -> None:
        """The site is not known yet, so every installed feature's commands are offered."""
        for name in (*discovery.built_in(), *discovery.outside_names()):
            try:
                feature = discovery.built_in().get(name) or discovery.load(name)
                for command in map(pkgutil.resolve_name, feature.commands):
                    self.commands.setdefault(command.name, command)
            except Exception as error:  # another package's fault must not block the rest
                complain(f"Warning: {name}'s commands are left out. {describe(error, ())}")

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
