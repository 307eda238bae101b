"""Finding FastAPI parameters that look as if they held a signed-in user, and do not.

FastAPI reads any parameter without a dependency from the request, and uses only the last of
several dependencies. Either slip would open a route, and nothing else reports it.
"""

import inspect
from collections.abc import Iterator
from importlib import import_module
from typing import Any, get_args

from authmw.app.layers import is_instance_of, name_of
from authmw.app.routes import dependencies_of, routers_in, routes_of
from authmw.base.model import User

GUARD = "authmw._Guard"  # in `authmw.fastapi`, which only an application that uses it may import

_FROM_CLIENT = (
    "would be read from the request, where anyone can claim to be any user. Write "
    "`user: CurrentUser`, `user: OptionalUser` or `user: Annotated[User, group_required(...)]`."
)
_SEVERAL = (
    "has several dependencies, and FastAPI would use only the last. Move the others to the "
    "route's `dependencies=[...]`."
)


def unsafe_parameters(app: object) -> list[str]:
    routes = (found for router in routers_in(app) for found in routes_of(router))
    calls = {id(call): (path, call) for path, route in routes for call in dependencies_of(route)}
    return [f"The route {path}: {one}" for path, call in calls.values() for one in _problems(call)]


def _problems(call: Any) -> Iterator[str]:
    if call is User or _guards(call):
        yield "write `user: CurrentUser`, without Depends."
        return
    signature = import_module("fastapi.dependencies.utils").get_typed_signature(call)
    for parameter in signature.parameters.values():
        if problem := _problem(parameter):
            yield f"the parameter {parameter.name} of {name_of(call)} {problem}"


def _problem(parameter: inspect.Parameter) -> str:
    annotation = getattr(parameter.annotation, "__value__", parameter.annotation)  # `type X = ...`
    given = [*_metadata(annotation), parameter.default]
    *ignored, used = [one for one in given if is_instance_of(one, "fastapi.Depends")] or [None]
    if _guards(parameter.default) or (used is None and _mentions_user(annotation)):
        return _FROM_CLIENT
    guard: Any = getattr(used, "dependency", None)
    for lost in (one.dependency for one in ignored if is_instance_of(one.dependency, GUARD)):
        if not (is_instance_of(guard, GUARD) and guard.implies(lost)):
            return _SEVERAL
    return ""


def _guards(alias: object) -> bool:
    """Tell whether it is a type such as `CurrentUser`."""
    return any(is_instance_of(getattr(one, "dependency", None), GUARD) for one in _metadata(alias))


def _metadata(annotation: object) -> tuple[Any, ...]:
    return getattr(annotation, "__metadata__", ())


def _mentions_user(annotation: object) -> bool:
    return annotation is User or any(map(_mentions_user, get_args(annotation)))
