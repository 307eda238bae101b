"""Finding AuthMiddleware in a WSGI or ASGI application, and the layers that wrap it."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

from authmw.app.adapter import Adapter

MAX_WRAPPERS = 200

# `wsgi` is Bottle's, and `server` is Dash's.
LINKS = ("wsgi_app", "asgi_app", "middleware_stack", "app", "application", "wsgi", "server")

STARLETTE = "starlette.Starlette"  # and so FastAPI
ROUTER = "starlette.Router"
MOUNTS = ("starlette.Mount", "starlette.Host")
# These pass every request to the attribute in which the middleware is put.
_FRAMEWORK_APPS = ("flask.Flask", "bottle.Bottle", "dash.Dash", "quart.Quart", STARLETTE)

_Inner = Callable[[object], Iterator[object]]


class Stack(NamedTuple):
    middleware: Adapter[Any]
    outside: list[object]  # the outermost first


def stack_of(application: object) -> Stack | None:
    """Return the outermost middleware in an object or a module, if there is one."""
    # A module may have `app`, and also `application` with more layers around that.
    roots = list(_linked(application)) if isinstance(application, ModuleType) else [application]
    for inner in (_linked, _held_or_mounted):
        if stacks := [stack for root in roots if (stack := _search(root, inner))]:
            same = (one for one in stacks if one.middleware is stacks[0].middleware)
            return max(same, key=lambda one: len(one.outside))
    return None


def nearest(root: object, *classes: str) -> list[object]:
    """Return the instances of these classes inside an application, without looking into them."""
    paths = _paths_to(lambda one: is_instance_of(one, *classes), root, _held)
    return [path[-1] for path in paths]


def is_asgi_app(one: object) -> bool:
    """Tell whether it is certainly an ASGI application. One that takes `*args` may be either."""
    with suppress(Exception):
        if any(map(inspect.iscoroutinefunction, (one, type(one).__call__))):
            return True
        # Three parameters alone prove nothing, since a decorator may supply the third.
        return "send" in _signature(one).parameters and _takes(one, 3) and not _takes(one, 2)
    return False


def is_wsgi_app(one: object) -> bool:
    """Tell whether it is certainly a WSGI application."""
    return _takes(one, 2) and not _takes(one, 3) and not is_asgi_app(one)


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


def _search(root: object, inner: _Inner) -> Stack | None:
    def with_starlettes(layer: Any) -> Iterator[object]:
        # Starlette makes what `add_middleware` has listed only when it is first called.
        if is_instance_of(layer, STARLETTE) and layer.middleware_stack is None:
            layer.middleware_stack = layer.build_middleware_stack()
        return inner(layer)

    for *outside, found in _paths_to(lambda one: isinstance(one, Adapter), root, with_starlettes):
        return Stack(found, list(filter(_is_layer, outside)))
    return None


def _paths_to(
    is_wanted: Callable[[object], bool], root: object, inner: _Inner
) -> Iterator[list[Any]]:
    """Search breadth first, with a limit, since wrappers may form a cycle."""
    paths = [[root]]
    for path in paths:
        if is_wanted(path[-1]):
            yield path
            continue
        for one in inner(path[-1]):
            if len(paths) < MAX_WRAPPERS and not any(one is seen[-1] for seen in paths):
                paths.append([*path, one])


def _linked(layer: object) -> Iterator[object]:
    """Yield the attributes in which a layer usually keeps the application that it wraps."""
    for link in LINKS:
        with suppress(Exception):  # a proxy may raise anything outside a request
            yield getattr(layer, link)


def _held(layer: object) -> Iterator[object]:
    """Yield the usual attributes, and each application that a layer keeps anywhere else."""
    yield from _linked(layer)
    with suppress(Exception):
        for value in _contents(layer) if _is_layer(layer) else ():
            values = value.values() if isinstance(value, dict) else [value]
            yield from filter(_is_app, values)


def _held_or_mounted(layer: Any) -> Iterator[object]:
    yield from _held(layer)
    if is_instance_of(layer, ROUTER):
        yield from (route.app for route in layer.routes if is_instance_of(route, *MOUNTS))


def _contents(layer: object) -> list[object]:
    if isinstance(layer, partial):
        return [layer.func, *layer.args, layer.keywords]
    if inspect.isfunction(layer):
        return list(inspect.getclosurevars(layer)[:2])  # the enclosing function's, and the module's
    owner = layer.__self__ if inspect.ismethod(layer) else layer
    return [] if is_instance_of(owner, *_FRAMEWORK_APPS) else list(vars(owner).values())


def _is_layer(one: object) -> bool:
    return _is_app(one) and not is_instance_of(one, *_FRAMEWORK_APPS)


def _is_app(one: object) -> bool:
    return _takes(one, 2) or _takes(one, 3)


def _takes(one: object, count: int) -> bool:
    """Tell whether it can be called with so many arguments: WSGI has two, and ASGI three."""
    with suppress(Exception):
        if callable(one) and not isinstance(one, type):
            _signature(one).bind(*range(count))
            return True
    return False


def _signature(one: Any) -> inspect.Signature:
    return inspect.signature(one, follow_wrapped=False)
