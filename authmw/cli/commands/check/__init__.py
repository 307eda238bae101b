"""`authmw check`: finding configuration problems. It creates no database and changes no row."""

from collections.abc import Iterator

import click

from authmw.app.pipeline import Pipeline
from authmw.base.errors import ConfigError
from authmw.base.model import LOCAL_METHOD
from authmw.cli.commands.check import accounts, layers, routes, settings, storage
from authmw.cli.commands.check.finding import Finding, problem_of, warning_of
from authmw.cli.commands.check.templates import TemplateCheck
from authmw.cli.target import Target, is_about, pass_target
from authmw.cli.terminal import counted, say, without_passwords


@click.command()
@pass_target
def check(target: Target) -> None:
    """Check the site's settings and database for problems, and say how to fix them.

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
    runtime = target.load(even_if_refused=True)
    site = runtime.services
    page_problems = runtime.page_problems()
    for problem in dict.fromkeys([*runtime.problems, *page_problems]):
        yield problem_of(problem)
    if site.settings.template_dir and not page_problems:
        yield from TemplateCheck(runtime).findings()
    for warning in runtime.config.warnings():
        yield warning_of(warning)
    is_located = not any(is_about("database_url", problem) for problem in runtime.problems)
    is_secret_read = not any(is_about("secret", problem) for problem in runtime.problems)
    if is_located and is_secret_read:
        yield from storage.check_secret(site, target.has_settings)
    database_findings = list(storage.check_database(site, target.is_named)) if is_located else []
    yield from database_findings
    if is_located:
        yield from storage.check_disk(site)
    if is_located and not database_findings:
        if is_secret_read:
            yield from storage.check_fingerprint(site, target.has_settings)
        methods = site.chain.fresh()
        yield from settings.check_methods(site, methods.values())
        if LOCAL_METHOD in methods:
            yield from accounts.check_accounts(site)
        if target.has_settings:  # without them, the site's methods and features are unknown
            yield from accounts.check_administrators(site, methods)
        yield from accounts.check_registration(site, methods)
        yield from accounts.check_groups(site)
        yield from settings.check_outbox(site)
        yield from (warning_of(text) for text in runtime.database_warnings())
    elif site.chain.is_fixed:
        # An init hook that looks a user up would create a missing SQLite file.
        is_missing = site.database.is_missing or not is_located
        in_memory = target.in_memory_copy() if is_missing else site
        yield from settings.check_methods(site, in_memory.loader({}) if in_memory else ())
    yield from settings.check_rules(site, target.has_settings)
    if target.stack:
        yield from filter(None, map(layers.check_outer_layer, target.stack.outside))
        yield from routes.check_routes(target.stack.middleware.app, site.settings)
    yield from settings.check_proxies(site)
    yield from settings.check_mail(site)
    if not runtime.problems and site.settings.features:
        try:
            Pipeline.for_inspection(runtime)  # a feature's route may be taken
        except ConfigError as error:
            yield problem_of(str(error))
