"""Checks of the methods, access rules, proxies and mail server."""

from collections.abc import Iterable, Iterator

from authmw.base.errors import Unavailable
from authmw.cli.commands.check.finding import Finding, problem_of, warning_of
from authmw.cli.target import command
from authmw.core.mail.smtp import Smtp
from authmw.core.methods.method import Method
from authmw.features.services import Services


def check_methods(site: Services, methods: Iterable[Method]) -> Iterator[Finding]:
    is_fixed = site.chain.is_fixed
    alternative = "take it out of `method`." if is_fixed else f"run: {command('method reset')}"
    for method in methods:
        problem, warning = method.check()
        if problem:
            yield problem_of(
                site.environment.explain(problem),
                f"Fix the method or its {method.name}.* settings, or {alternative}",
            )
        if warning:
            yield warning_of(site.environment.explain(warning))


def check_rules(site: Services, has_settings: bool) -> Iterator[Finding]:
    if not has_settings:
        yield warning_of(
            "The site's settings were not checked, except for those in environment variables.",
            "Name the site with -c or --app.",
        )
    elif not site.settings.protects_paths:
        yield warning_of(
            "There is no access rule, so guests reach every page that the application does not "
            "protect itself.",
            "To protect the whole site, set: require_login = /",
        )


def check_proxies(site: Services) -> Iterator[Finding]:
    for peer in site.settings.trusted_proxies:
        if peer.endswith("/0"):
            yield warning_of(
                f"trusted_proxies: {peer} covers every IP address, so any client's X-Forwarded-* "
                "headers are trusted.",
                "List only your proxies, unless nothing else can reach the site.",
            )


def check_mail(site: Services) -> Iterator[Finding]:
    if isinstance(site.sender.mailer, Smtp):
        try:
            site.sender.mailer.check_connection()
        except Unavailable as error:
            yield problem_of(str(error), "Fix the smtp.* settings, or start the mail server.")


def check_outbox(site: Services) -> Iterator[Finding]:
    waiting, failed = site.mail.counts()
    if waiting or failed:
        yield warning_of(
            f"The outbox has e-mail that has not been sent: {waiting} waiting, {failed} failed.",
            "The control panel's Outbox page shows why.",
        )
