"""The control panel."""

from authmw.features.admin import audit, methods, people
from authmw.web.gate import Gate
from authmw.web.router import Routes
from authmw.wiring import Core


def routes(core: Core, gate: Gate) -> Routes:
    pages = {**methods.pages(core), **people.pages(core), **audit.pages(core)}
    return gate.guard(pages, admin=True)
