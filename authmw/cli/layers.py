"""Finding AuthMiddleware in a WSGI application, and the WSGI layers that wrap it."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import NamedTuple

from authmw.middleware import AuthMiddleware

MAX_WRAPPERS = 200

LINKS = ("wsgi_app", "app", "application", "wsgi", "server")  # the last two: Bottle and Dash

# These pass every request to the attribute in which the middleware is put.
_FRAMEWORK_APPS = ("flask.Flask", "bottle.Bottle", "dash.Dash")


class Stack(NamedTuple):
    middleware: AuthMiddleware
    outside: list[object]  # the outermost first


def stack_of(application: object) -> Stack | None:
    """Return the outermost middleware in an object or a module, if there is one."""
    # A module may have `app`, and also `application` with more layers around that.
    roots = list(_linked(application)) if isinstance(application, ModuleType) else [application]
    for inner in (_linked, _held):
        if stacks := [stack for root in roots if (stack := _search(root, inner))]:
            same = (one for one in stacks if one.middleware is stacks[0].middleware)
            return max(same, key=lambda one: len(one.outside))
    return None


def is_instance_of(layer: object, *classes: str) -> bool:
    """Each class is given as `package.Class`, so that its package need not be imported."""
    names = (f"{one.__module__.partition('.')[0]}.{one.__name__}" for one in type(layer).__mro__)
    return any(name in classes for name in names)


def name_of(layer: object) -> str:
    """Return the layer's qualified name. Its repr could reveal anything that it holds."""
    if isinstance(layer, partial):
        return name_of(layer.func)
    if inspect.isfunction(layer):  # functools.wraps gives it the name of what it wraps
        return f"{layer.__globals__.get('__name__')}.{layer.__code__.co_qualname}"
    kind = type(layer.__self__ if inspect.ismethod(layer) else layer)
    return f"{kind.__module__}.{kind.__qualname__}"


def _search(root: object, inner: Callable[[object], Iterator[object]]) -> Stack | None:
    """Search breadth first for the middleware, with a limit, since wrappers may form a cycle."""
    paths = [[root]]
    for path in paths:
        if isinstance(path[-1], AuthMiddleware):
            return Stack(path[-1], list(filter(_is_layer, path[:-1])))
        for one in inner(path[-1]):
            if len(paths) < MAX_WRAPPERS and not any(one is seen[-1] for seen in paths):
                paths.append([*path, one])
    return None


def _linked(layer: object) -> Iterator[object]:
    """Yield the attributes in which a layer usually keeps the application that it wraps."""
    for link in LINKS:
        with suppress(Exception):  # a proxy may raise anything outside a request
            yield getattr(layer, link)


def _held(layer: object) -> Iterator[object]:
    """Yield the usual attributes, and each WSGI application that a layer keeps anywhere else."""
    yield from _linked(layer)
    with suppress(Exception):
        for value in _contents(layer) if _is_layer(layer) else ():
            values = value.values() if isinstance(value, dict) else [value]
            yield from filter(_is_wsgi_app, values)


def _contents(layer: object) -> list[object]:
    if isinstance(layer, partial):
        return [layer.func, *layer.args, layer.keywords]
    if inspect.isfunction(layer):
        return list(inspect.getclosurevars(layer)[:2])  # the enclosing function's, and the module's
    owner = layer.__self__ if inspect.ismethod(layer) else layer
    return [] if is_instance_of(owner, *_FRAMEWORK_APPS) else list(vars(owner).values())


def _is_layer(one: object) -> bool:
    return _is_wsgi_app(one) and not is_instance_of(one, *_FRAMEWORK_APPS)


def _is_wsgi_app(one: object) -> bool:
    with suppress(Exception):
        if callable(one) and not isinstance(one, type):
            inspect.signature(one, follow_wrapped=False).bind("environ", "start_response")
            return True
    return False
