"""Checks of the application's routes: in Flask, Quart, Starlette and FastAPI."""

import inspect
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from authmw.app.layers import MOUNTS, ROUTER, STARLETTE, is_instance_of, nearest, stack_of
from authmw.asgi.starlette import PERMISSION
from authmw.cli.commands.check.finding import Finding, problem_of, warning_of
from authmw.config.settings import Settings
from authmw.core.access.configured import undeclared


class _View(NamedTuple):
    name: str
    path: str
    permissions: set[tuple[str, str]]  # each with the guard that asks for it


def check_routes(app: object, settings: Settings) -> Iterator[Finding]:
    views, prefix = list(_views(app, "")), settings.prefix
    paths = {view.path for view in views}
    if hidden := sorted(path for path in paths if f"{path}/".startswith(f"{prefix}/")):
        other = "/sign-in" if prefix == "/account" else "/account"
        yield warning_of(
            f"prefix: authmw answers all of {prefix}, so these routes of the application are "
            f"never reached: {', '.join(hidden)}",
            f"If you still need them, give authmw another prefix, as in: prefix = {other}",
        )
    for view in views:
        for guard, name in sorted(view.permissions):
            if problem := undeclared(name, settings):
                yield problem_of(f"{guard} on the view {view.name}: {problem}")


def _views(app: Any, mount: str) -> Iterator[_View]:
    app = getattr(app, "__self__", app)  # it is often the method `wsgi_app` or `asgi_app`
    if is_instance_of(app, "flask.Flask", "quart.Quart"):
        return _flask_views(app, mount)
    # With more than one, some layer chooses between them, and may change the path.
    routers: list[Any] = nearest(app, STARLETTE, ROUTER)
    return _starlette_views(routers[0].routes if len(routers) == 1 else [], mount)


def _flask_views(app: Any, mount: str) -> Iterator[_View]:
    for rule in app.url_map.iter_rules():  # a view may have several, and a rule may have no view
        yield _View(rule.endpoint, mount + rule.rule, set())
    for endpoint, view in app.view_functions.items():
        names = getattr(view, "_authmw_permissions", ())
        yield _View(endpoint, "", {("permission_required", name) for name in names})


def _starlette_views(routes: list[Any], mount: str) -> Iterator[_View]:
    # Newer FastAPI keeps an included router whole, and has this to list its routes.
    flatten = getattr(sys.modules.get("fastapi.routing"), "iter_route_contexts", iter)
    for route in flatten(routes):
        path = mount + (getattr(route, "path", None) or "")
        permissions = {("permission_required", name) for name in _in_dependencies(route)}
        permissions |= {("@requires", name) for name in _in_requires(route)}
        yield _View(getattr(route, "name", path), path, permissions)
        is_mount = is_instance_of(getattr(route, "original_route", route), *MOUNTS)
        if is_mount and not stack_of(route.app):  # which would have settings of its own
            yield from _views(route.app, path)


def _in_dependencies(route: object) -> Iterator[str]:
    dependants = [one] if (one := getattr(route, "dependant", None)) else []
    for dependant in dependants:
        dependants += dependant.dependencies
        if is_instance_of(dependant.call, "authmw._Guard"):
            yield from dependant.call.need.permissions


def _in_requires(route: object) -> Iterator[str]:
    """Starlette's decorator keeps its scopes nowhere but in its wrapper's closure."""
    view = getattr(route, "endpoint", None)
    while inspect.isfunction(view):
        if view.__globals__.get("__name__") == "starlette.authentication":
            scopes = inspect.getclosurevars(view).nonlocals.get("scopes_list", ())
            yield from (one[len(PERMISSION) :] for one in scopes if one.startswith(PERMISSION))
        view = getattr(view, "__wrapped__", None)
