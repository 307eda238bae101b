"""Letting WebTest visit an ASGI application, so that one test serves both interfaces."""

from http import HTTPStatus

import httpx
from webob import Request

from tests.support.bridge import run_watched


def as_wsgi(app, strip_mount=False):
    """With `strip_mount`, act as a proxy that removes the mount and tells the server nothing."""

    def bridge(environ, start_response):
        if strip_mount:
            environ = {**environ, "SCRIPT_NAME": ""}
        request = Request(environ)
        body = environ["wsgi.input"].read(request.content_length or 0)
        headers = dict(request.headers)
        sent = httpx.Request(request.method, request.url, headers=headers, content=body)
        transport = httpx.ASGITransport(app, root_path=request.script_name)

        async def exchange():
            response = await transport.handle_async_request(sent)
            await response.aread()
            return response

        response = run_watched(exchange())
        status = HTTPStatus(response.status_code)
        start_response(f"{status.value} {status.phrase}", response.headers.multi_items())
        return [response.content]

    return bridge
