"""The page where people look after their own account."""

from authmw.web.gate import Gate
from authmw.web.router import Routes
from authmw.wiring import Core


def routes(core: Core, gate: Gate) -> Routes:
    return gate.guard({}, admin=False)
