"""Checks of the application's routes: in Flask, Quart, Starlette and FastAPI."""

import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple

from authmw.app.layers import is_instance_of, stack_of
from authmw.app.routes import dependencies_of, is_mount, routers_in, routes_of
from authmw.asgi.parameters import GUARD, unsafe_parameters
from authmw.asgi.starlette import PERMISSION
from authmw.cli.commands.check.finding import Finding, problem_of, warning_of
from authmw.config.settings import Settings
from authmw.core.access.configured import undeclared


class _View(NamedTuple):
    name: str
    path: str
    permissions: set[tuple[str, str]]  # each with the guard that asks for it


def check_routes(app: object, settings: Settings) -> Iterator[Finding]:
    views, prefix = list(_views(app)), settings.prefix
    paths = {view.path for view in views}
    if hidden := sorted(path for path in paths if f"{path}/".startswith(f"{prefix}/")):
        other = "/sign-in" if prefix == "/account" else "/account"
        yield warning_of(
            f"prefix: authmw answers all of {prefix}, so these routes of the application are "
            f"never reached: {', '.join(hidden)}",
            f"If you still need them, give authmw another prefix, as in: prefix = {other}",
        )
    yield from map(problem_of, unsafe_parameters(app))
    for view in views:
        for guard, name in sorted(view.permissions):
            if problem := undeclared(name, settings):
                yield problem_of(f"{guard} on the view {view.name}: {problem}")


def _views(app: object) -> Iterator[_View]:
    yield from _flask_views(app, "")
    # With more than one, some layer chooses between them, and may change the path.
    if len(routers := routers_in(app)) == 1:
        yield from _starlette_views(routers[0])


def _flask_views(app: Any, mount: str) -> Iterator[_View]:
    app = getattr(app, "__self__", app)  # it is often the method `wsgi_app` or `asgi_app`
    if not is_instance_of(app, "flask.Flask", "quart.Quart"):
        return
    for rule in app.url_map.iter_rules():  # a view may have several, and a rule may have no view
        yield _View(rule.endpoint, mount + rule.rule, set())
    for endpoint, view in app.view_functions.items():
        names = getattr(view, "_authmw_permissions", ())
        yield _View(endpoint, "", {("permission_required", name) for name in names})


def _starlette_views(router: object) -> Iterator[_View]:
    # A mounted application with a middleware of its own has its own settings.
    for path, route in routes_of(router, skips=stack_of):
        guards = [call for call in dependencies_of(route) if is_instance_of(call, GUARD)]
        needed = {("permission_required", name) for one in guards for name in one.need.permissions}
        needed |= {("@requires", name) for name in _in_requires(route)}
        yield _View(getattr(route, "name", path), path, needed)
        if is_mount(route) and not stack_of(route.app):
            yield from _flask_views(route.app, path)


def _in_requires(route: object) -> Iterator[str]:
    """Starlette's decorator keeps its scopes nowhere but in its wrapper's closure."""
    view = getattr(route, "endpoint", None)
    while inspect.isfunction(view):
        if view.__globals__.get("__name__") == "starlette.authentication":
            scopes = inspect.getclosurevars(view).nonlocals.get("scopes_list", ())
            yield from (one[len(PERMISSION) :] for one in scopes if one.startswith(PERMISSION))
        view = getattr(view, "__wrapped__", None)
