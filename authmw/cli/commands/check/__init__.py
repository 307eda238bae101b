"""`authmw check`: finding configuration problems. It creates no database and changes no row."""

from collections.abc import Iterator

import click

from authmw.base.model import LOCAL_METHOD
from authmw.cli.commands.check import accounts, site, storage
from authmw.cli.commands.check.finding import Finding
from authmw.cli.target import Target, is_about, missing_file, pass_target
from authmw.cli.terminal import counted, say, without_passwords
from authmw.features import FOLDERS, WEB
from authmw.i18n.languages import Languages
from authmw.web.pages import Pages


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
    catalogues = Languages(core.settings, [WEB, *FOLDERS]).problems()
    for problem in dict.fromkeys([*core.problems, *templates, *catalogues]):
        yield Finding("problem", problem)
    for warning in core.warnings():
        yield Finding("warning", warning)
    is_located = not any(is_about("database_url", problem) for problem in core.problems)
    is_secret_read = not any(is_about("secret", problem) for problem in core.problems)
    if is_located and is_secret_read:
        yield from storage.check_secret(core, target.has_settings)
    database_findings = list(storage.check_database(core, target.is_named)) if is_located else []
    yield from database_findings
    if is_located:
        yield from storage.check_disk(core)
    if is_located and not database_findings:
        if is_secret_read:
            yield from storage.check_fingerprint(core, target.has_settings)
        methods = core.chain.fresh()
        yield from site.check_methods(core, methods.values())
        if LOCAL_METHOD in methods:
            yield from accounts.check_accounts(core)
        if target.has_settings:  # without them, the site's methods and features are unknown
            yield from accounts.check_administrators(core, methods)
        yield from accounts.check_registration(core, methods)
        yield from accounts.check_groups(core)
        yield from (Finding("warning", text) for text in core.database_warnings())
    elif core.chain.is_fixed:
        # An init hook that looks a user up would create a missing SQLite file.
        in_memory = target.in_memory_copy() if missing_file(core) or not is_located else core
        yield from site.check_methods(core, in_memory.loader({}) if in_memory else ())
    yield from site.check_rules(core, target.has_settings)
    if target.stack:
        yield from map(site.check_outer_layer, target.stack.outside)
        yield from site.check_hidden_routes(target.stack.middleware.app, core.settings.prefix)
    yield from site.check_proxies(core)
    yield from site.check_mail(core)
