"""Sending one request with each kind of test client, without importing its library."""

from collections.abc import Awaitable
from typing import Any, Protocol
from urllib.parse import urlsplit

from authmw.app.layers import is_instance_of

_QUART = "quart.QuartClient"


class _Response(Protocol):
    @property
    def status_code(self) -> Any: ...


class Client(Protocol):
    def get(self, *args: Any, **kwargs: Any) -> _Response: ...


class AsyncClient(Protocol):
    def get(self, *args: Any, **kwargs: Any) -> Awaitable[_Response]: ...


def is_async(client: object) -> bool:
    return is_instance_of(client, "httpx.AsyncClient", "httpx2.AsyncClient", _QUART)


def get(client: Any, path: str, headers: dict[str, str]) -> Any:
    """Return the response, or an awaitable of it if the client `is_async`."""
    if is_instance_of(client, _QUART):  # which takes no URL
        url = urlsplit(path)
        host = {"Host": url.netloc} if url.netloc else {}
        return client.get(url.path or "/", scheme=url.scheme or "http", headers=headers | host)
    if is_async(client) or is_instance_of(client, "httpx.Client", "httpx2.Client"):
        # It follows redirects if the test's own requests do, and so ends up where they will.
        return client.get(path, headers=headers)
    if hasattr(client, "cookiejar"):  # WebTest
        return client.get(path, headers=headers, expect_errors=True)
    if hasattr(client, "open"):  # Flask and Werkzeug
        return client.get(path, headers=headers, buffered=True)
    raise TypeError(
        "Expected Flask's or Quart's app.test_client(), a WebTest TestApp, Starlette's TestClient "
        f"or an httpx client, not {type(client).__name__}."
    )
