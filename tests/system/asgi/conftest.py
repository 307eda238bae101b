from contextlib import ExitStack, closing
from functools import cache

import pytest

from tests.support.chromium import chromium  # noqa: F401
from tests.system.asgi.servers import Deployment

PAIRS = [
    "uvicorn-fastapi",
    "uvicorn-starlette",
    "uvicorn-quart",
    "hypercorn-fastapi",
    "hypercorn-quart",
]


@pytest.fixture(scope="package")
def shared(tmp_path_factory):
    """The deployment of the shared servers. Each test makes users of its own."""
    with closing(Deployment(tmp_path_factory.mktemp("asgi"))) as deployment:
        yield deployment


@pytest.fixture(scope="package")
def running(shared):
    """Return the shared server with these arguments, which starts when it is first asked for."""
    with ExitStack() as stack:
        yield cache(lambda *arguments: stack.enter_context(shared.server(*arguments)))


@pytest.fixture(params=PAIRS)
def server(request, running):
    """Each framework under each server. The test fails if the server logs a traceback."""
    program, framework = request.param.split("-")
    server = running(program, f"on_{framework}")
    earlier = len(server.log)
    yield server
    assert "Traceback" not in server.log[earlier:], server.log[earlier:]


@pytest.fixture
def own(tmp_path):
    """A deployment for one test."""
    with closing(Deployment(tmp_path)) as deployment:
        yield deployment
