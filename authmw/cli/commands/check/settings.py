"""Checks of the methods, access rules, WSGI layers, proxies and mail server."""

from collections.abc import Iterable, Iterator

from authmw.app.layers import is_instance_of, name_of
from authmw.base.errors import Unavailable
from authmw.cli.commands.check.finding import Finding, problem_of, warning_of
from authmw.cli.target import command
from authmw.config.settings import Settings
from authmw.core.access.configured import undeclared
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


def check_outer_layer(layer: object) -> Finding:
    wraps = f"{name_of(layer)} wraps outside authmw"
    if is_instance_of(layer, "werkzeug.ProxyFix"):
        return Finding("note", f"{wraps}, which is its right place. It serves no page of its own.")
    if is_instance_of(layer, "engineio.WSGIApp"):
        return problem_of(
            f"{wraps}, so guests can connect to Socket.IO, whatever the access rules say.",
            "Add AuthMiddleware after Socket.IO is set up: with Flask, below SocketIO(app) or "
            "init_app(app). Then check that an access rule covers its path, /socket.io by default.",
        )
    return warning_of(
        f"{wraps}, so authmw does not protect what it answers itself or passes elsewhere.",
        "If any of that is private, add this layer first, and wrap AuthMiddleware around it.",
    )


def check_hidden_routes(app: object, prefix: str) -> Iterator[Finding]:
    app = getattr(app, "__self__", app)  # it is usually the method `wsgi_app`
    if is_instance_of(app, "flask.Flask"):
        paths = {rule.rule for rule in app.url_map.iter_rules()}  # type: ignore[attr-defined]
        if hidden := sorted(path for path in paths if f"{path}/".startswith(f"{prefix}/")):
            other = "/sign-in" if prefix == "/account" else "/account"
            yield warning_of(
                f"prefix: authmw answers all of {prefix}, so these routes of the application are "
                f"never reached: {', '.join(hidden)}",
                f"If you still need them, give authmw another prefix, as in: prefix = {other}",
            )


def check_permissions(app: object, settings: Settings) -> Iterator[Finding]:
    app = getattr(app, "__self__", app)
    if is_instance_of(app, "flask.Flask"):
        for endpoint, view in app.view_functions.items():  # type: ignore[attr-defined]
            for name in sorted(getattr(view, "_authmw_permissions", ())):
                if problem := undeclared(name, settings):
                    yield problem_of(f"permission_required on the view {endpoint}: {problem}")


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
