"""The `authmw` command line: its global options and its list of commands."""

import click

from authmw.cli.commands import (
    audit,
    check,
    db,
    demo,
    explain,
    export,
    group,
    mail,
    method,
    session,
    user,
)
from authmw.cli.commands.importing import import_users
from authmw.cli.program import INI_VARIABLES, Program
from authmw.cli.target import Target

__all__ = ["main"]


@click.group(
    "authmw",
    cls=Program,
    commands=[
        user.user,
        group.group,
        session.session,
        method.method,
        audit.audit,
        mail.mail,
        import_users,
        export.export,
        check.check,
        explain.explain,
        db.db,
        demo.demo,
    ],
    subcommand_metavar="[NAME=VALUE]... COMMAND [ARGS]...",
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.option(
    "-c",
    "--config",
    multiple=True,
    metavar="INI",
    help="The site's ini file: app.ini, or app.ini#filter.",
)
@click.option(
    "--app",
    multiple=True,
    metavar="MODULE[:ATTR]",
    help="The site's WSGI application, or MODULE:FACTORY().",
)
@click.option(
    "--database-url",
    multiple=True,
    metavar="URL",
    help="Only the site's database, without its settings.",
)
@click.version_option(package_name="authmw")
@click.pass_context
def main(
    context: click.Context,
    config: tuple[str, ...],
    app: tuple[str, ...],
    database_url: tuple[str, ...],
) -> None:
    """Manage a site's users, groups, sessions, sign-in methods and audit log.

    Name the site with one option, before the command. With none, the database is
    AUTHMW_DATABASE_URL, or else authmw.db in the current folder. After -c INI, each
    NAME=VALUE defines %(NAME)s in that file, as it does for pserve.
    """
    if len(config + app + database_url) > 1:
        raise click.UsageError("Give only one of -c, --app and --database-url, once.")
    variables = context.meta[INI_VARIABLES]
    if variables and not config:
        raise click.UsageError("NAME=VALUE defines a variable in an ini file. Name one with -c.")
    context.obj = target = Target(
        ini=config[0] if config else None,
        app=app[0] if app else None,
        database_url=database_url[0] if database_url else None,
        variables=variables,
    )
    context.call_on_close(target.close)
