"""Listing the routes of a Starlette or FastAPI application, without importing either."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

from authmw.app.layers import MOUNTS, ROUTER, STARLETTE, is_instance_of, nearest


def routers_in(app: object) -> list[Any]:
    return nearest(app, STARLETTE, ROUTER)


def routes_of(
    router: Any, skips: Callable[[object], object] = lambda _: False, above: tuple[int, ...] = ()
) -> Iterator[tuple[str, Any]]:
    """Yield each route with its path, also in mounted applications, unless `skips` one."""
    if id(router) in above:  # an application may be mounted in itself
        return
    # Newer FastAPI keeps an included router whole, and has this to list its routes.
    flatten = getattr(sys.modules.get("fastapi.routing"), "iter_route_contexts", iter)
    for route in flatten(router.routes):
        yield (path := getattr(route, "path", None) or ""), route
        if is_mount(route) and not skips(route.app):
            for inner in routers_in(route.app):
                for rest, one in routes_of(inner, skips, (*above, id(router))):
                    yield path + rest, one


def is_mount(route: object) -> bool:
    return is_instance_of(getattr(route, "original_route", route), *MOUNTS)


def dependencies_of(route: object) -> Iterator[Any]:
    """Yield what FastAPI calls for a route: its view, and each dependency at any depth."""
    dependants = [one] if (one := getattr(route, "dependant", None)) else []
    for dependant in dependants:
        dependants += dependant.dependencies
        yield dependant.call
