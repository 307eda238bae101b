"""Checks of the WSGI and ASGI layers that wrap outside authmw."""

from typing import Any

from authmw.app.layers import ROUTER, is_instance_of, name_of
from authmw.cli.commands.check.finding import Finding, problem_of, warning_of


def check_outer_layer(layer: Any) -> Finding | None:
    if is_instance_of(layer, "starlette.BaseHTTPMiddleware"):  # as from `@app.middleware("http")`
        layer = layer.dispatch_func
    name = name_of(layer)
    wraps = f"{name} wraps outside authmw"
    in_place = f"{wraps}, which is its right place. It serves no page of its own."
    if is_instance_of(layer, "werkzeug.ProxyFix"):
        return Finding("note", in_place)
    if is_instance_of(layer, "uvicorn.ProxyHeadersMiddleware", "hypercorn.ProxyFixMiddleware"):
        return Finding(
            "note",
            in_place,
            "It hides the proxy's IP address, so use either this layer or trusted_proxies.",
        )
    if is_instance_of(layer, "starlette.CORSMiddleware"):
        return Finding(
            "note",
            f"{wraps}, so it answers preflight requests itself, and adds its headers to authmw's "
            "responses too. It serves no page of its own.",
        )
    if is_instance_of(layer, "engineio.WSGIApp", "engineio.ASGIApp"):
        is_wsgi = is_instance_of(layer, "engineio.WSGIApp")
        how = (
            "Add AuthMiddleware after Socket.IO is set up: with Flask, below SocketIO(app) or "
            "init_app(app)."
            if is_wsgi
            else "Wrap AuthMiddleware around socketio.ASGIApp."
        )
        return problem_of(
            f"{wraps}, so guests can connect to Socket.IO, whatever the access rules say.",
            f"{how} Then check that an access rule covers its path, /socket.io by default.",
        )
    if is_instance_of(layer, ROUTER, "channels.ProtocolTypeRouter"):
        return warning_of(
            f"{wraps}, so this AuthMiddleware protects only one of the applications in it.",
            "If the rest is private, put one AuthMiddleware around the whole application.",
        )
    # The frameworks add several of these themselves, and none of them serves a page.
    if name.startswith(("starlette.", "fastapi.")) and name.endswith("Middleware"):
        return None
    return warning_of(
        f"{wraps}, so authmw does not protect what it answers itself or passes elsewhere.",
        "If any of that is private, add this layer first, and wrap AuthMiddleware around it.",
    )
