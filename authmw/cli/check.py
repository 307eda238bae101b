"""`authmw check`. It creates and changes nothing."""

import os
import shlex
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

import click

from authmw.cli.layers import is_instance_of, name_of
from authmw.cli.target import Target, command, is_about, is_in_memory, missing_file, pass_target
from authmw.cli.terminal import counted, say, without_passwords
from authmw.core import administrators
from authmw.core.accounts import has_accounts
from authmw.core.lineup import Methods
from authmw.core.method import Method
from authmw.core.names import group_name
from authmw.core.secret import missing_secret, read_secrets, secret_file
from authmw.errors import AccountError, ConfigError, Unavailable, suggestion
from authmw.features import FOLDERS
from authmw.model import LOCAL_METHOD
from authmw.smtp import Smtp
from authmw.store import migrate, saved
from authmw.store.other_migrations import migration_warnings
from authmw.web.languages import Languages
from authmw.web.pages import Pages
from authmw.wiring import Core

Level = Literal["problem", "warning", "note"]


class Finding(NamedTuple):
    level: Level
    text: str
    remedy: str = ""  # empty where the text has it


@click.command()
@pass_target
def check(target: Target) -> None:
    """Look for problems, and say how to mend them.

    The exit status is 1 if there are problems, and 0 if there are only warnings.
    """
    levels = []
    for finding in _findings(target):
        levels.append(finding.level)
        say(without_passwords(f"{finding.level}: {finding.text}"))
        if finding.remedy:
            say(f"  {finding.remedy}")
    problems, warnings = (counted(levels.count(one), one) for one in ("problem", "warning"))
    say(f"Found {problems} and {warnings}." if {*levels} - {"note"} else "All is well.")
    if "problem" in levels:
        raise click.exceptions.Exit(1)


def _findings(target: Target) -> Iterator[Finding]:
    core = target.load(even_if_refused=True)
    templates = Pages(core.settings, FOLDERS).problems()
    catalogues = Languages(core.settings, FOLDERS).problems()
    for problem in dict.fromkeys([*core.problems, *templates, *catalogues]):
        yield Finding("problem", problem)
    for warning in core.warnings():
        yield Finding("warning", warning)
    is_located = not any(is_about("database_url", problem) for problem in core.problems)
    if is_located and not any(is_about("secret", problem) for problem in core.problems):
        yield from _secret(core, target.has_settings)
    trouble = list(_database(core, target.is_named)) if is_located else []
    yield from trouble
    if is_located and not trouble:
        methods = core.lineup.fresh()
        yield from _methods(core, methods.values())
        if LOCAL_METHOD in methods:
            yield from _accounts(core)
        if target.has_settings:  # without them, the site's methods and features are unknown
            yield from _administrators(core, methods)
        yield from _groups(core)
        yield from (Finding("warning", text) for text in migration_warnings(core.database))
    elif core.lineup.is_fixed:
        # An init hook that looks a user up would create a missing SQLite file.
        spare = target.stand_in() if missing_file(core) or not is_located else core
        yield from _methods(core, spare.loader({}) if spare else ())
    yield from _rules(core, target.has_settings)
    if target.stack:
        yield from map(_outer_layer, target.stack.outside)
        yield from _hidden_routes(target.stack.middleware.app, core.settings.prefix)
    yield from _proxies(core)
    yield from _mail(core)


def _secret(core: Core, has_settings: bool) -> Iterator[Finding]:
    for problem in missing_secret(core.context):
        # Without its settings, there is no telling whether the site has one.
        yield Finding("problem" if has_settings else "warning", problem)
    file = secret_file(core.database)
    if core.settings.secret or file is None or not file.exists():
        return
    try:
        read_secrets(file)
    except ConfigError as error:
        yield Finding("problem", str(error))
    if os.name == "posix" and file.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        yield Finding(
            "problem",
            f"secret: {file} is open to other users.",
            f"Run: chmod 600 {shlex.quote(str(file))}",
        )


def _database(core: Core, is_named: bool) -> Iterator[Finding]:
    database = core.database
    if is_in_memory(core):
        yield Finding(
            "warning",
            "database_url: the database is in memory, so each process has its own and loses it.",
            "Use a file, such as sqlite:///auth.db.",
        )
        return
    if missing_file(core):
        yield Finding(
            "problem",
            f"There is no database at {database.file}.",
            f"To create it, run: {command('db upgrade')}"
            if is_named
            else "Name the site with -c, --app or --database-url, or run: authmw db upgrade",
        )
        return
    try:
        if migrate.is_current(database):
            core.throttle.clear_name("")  # a write that changes nothing, since no name is empty
            with database.reading() as connection:
                saved.read(connection)
        else:
            yield Finding(
                "warning" if core.settings.auto_migrate else "problem",
                f"authmw's tables at {database.address} are missing or out of date.",
                f"Run: {command('db upgrade')}",
            )
    except (ConfigError, saved.Corrupt) as error:
        yield Finding("problem", str(error))
    except Unavailable as error:
        remedy = (
            "See that it is a SQLite file, and that the site may write to it and to its folder."
            if database.is_sqlite
            else "See that the server is up, database_url is right, and its user may write."
        )
        yield Finding("problem", str(error), remedy)


def _methods(core: Core, methods: Iterable[Method]) -> Iterator[Finding]:
    is_fixed = core.lineup.is_fixed
    way_out = "take it out of `method`." if is_fixed else f"run: {command('method reset')}"
    for method in methods:
        if message := method.objection():
            yield Finding(
                "problem",
                core.environment.explain(message),
                f"Mend the method or its {method.name}.* settings, or {way_out}",
            )


def _accounts(core: Core) -> Iterator[Finding]:
    if not administrators.any_active(core.context):
        has_users = has_accounts(core.context)
        yield Finding(
            "warning",
            "There is no active administrator." if has_users else "There are no users.",
            f"Run: {command('user add NAME --admin')}",
        )


def _administrators(core: Core, methods: Methods) -> Iterator[Finding]:
    context = core.context
    if not administrators.any_active(context) or administrators.any_can_sign_in(context, methods):
        return
    if administrators.any_with_method(context, methods):
        yield Finding(
            "warning",
            "No administrator can sign in: a second factor needs a feature that is off.",
            f"Put it back in `features`, or run: {command('user clear-factors NAME')}",
        )
    elif LOCAL_METHOD not in methods and all(_is_built_in(core, name) for name in methods):
        yield Finding(
            "warning",
            "No administrator's account belongs to a working method, and a method never takes "
            "one over, even if it knows the same name.",
            f"Use db as well, or run: {command('user link NAME METHOD')}",
        )


def _is_built_in(core: Core, method: str) -> bool:
    """A site's own method may answer with the user_id of an account that it does not own."""
    return core.loader.offer(method).source.startswith("authmw.plugins.")


def _groups(core: Core) -> Iterator[Finding]:
    settings, existing = core.settings, core.groups.sizes()
    named = [("require_group", name) for name in settings.require_group]
    named += [("require_mfa", name) for name in core.sessions.mfa_rule.unknown(existing)]
    for setting, name in [*named, ("admin_group", settings.admin_group)]:
        with suppress(AccountError):  # not set, or already among the problems
            if group_name(name) not in existing:
                yield Finding(
                    "warning",
                    f"{setting}: there is no group {name!r}.{suggestion(name, existing)}",
                    "Unless a method grants it at sign-in, mend the name, or run: "
                    + command(f"group add-user {shlex.quote(name)} NAME"),
                )


def _rules(core: Core, has_settings: bool) -> Iterator[Finding]:
    if not has_settings:
        yield Finding(
            "warning",
            "The site's settings were not checked, except for those in environment variables.",
            "Name the site with -c or --app.",
        )
    elif not (core.settings.require_login or core.settings.require_group):
        yield Finding(
            "warning",
            "There is no access rule, so guests reach every page that does not guard itself.",
            "To protect the whole site, set: require_login = /",
        )


def _outer_layer(layer: object) -> Finding:
    wraps = f"{name_of(layer)} wraps outside authmw"
    if is_instance_of(layer, "werkzeug.ProxyFix"):
        return Finding("note", f"{wraps}, which is its right place. It serves no page of its own.")
    if is_instance_of(layer, "engineio.WSGIApp"):
        return Finding(
            "problem",
            f"{wraps}, so guests can connect to Socket.IO, whatever the access rules say.",
            "Add AuthMiddleware after Socket.IO is set up: with Flask, below SocketIO(app) or "
            "init_app(app). Then see that an access rule covers its path, /socket.io by default.",
        )
    return Finding(
        "warning",
        f"{wraps}, so authmw does not protect what it answers itself or passes elsewhere.",
        "If any of that is private, add this layer first, and wrap AuthMiddleware around it.",
    )


def _hidden_routes(app: object, prefix: str) -> Iterator[Finding]:
    app = getattr(app, "__self__", app)  # it is usually the method `wsgi_app`
    if is_instance_of(app, "flask.Flask"):
        paths = {rule.rule for rule in app.url_map.iter_rules()}  # type: ignore[attr-defined]
        if hidden := sorted(path for path in paths if f"{path}/".startswith(f"{prefix}/")):
            yield Finding(
                "warning",
                f"prefix: authmw answers all of {prefix}, so these routes of the application are "
                f"never reached: {', '.join(hidden)}",
                "If you still need them, give authmw another, as in: prefix = /account",
            )


def _proxies(core: Core) -> Iterator[Finding]:
    for peer in core.settings.trusted_proxies:
        if peer.endswith("/0"):
            yield Finding(
                "warning",
                f"trusted_proxies: {peer} is everyone, so any client's headers are believed.",
                "List only your proxies, unless nothing else can reach the site.",
            )


def _mail(core: Core) -> Iterator[Finding]:
    if isinstance(core.post.mailer, Smtp):
        try:
            core.post.mailer.try_out()
        except Unavailable as error:
            yield Finding("problem", str(error), "Mend the smtp.* settings.")
