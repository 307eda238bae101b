"""HTTP requests to the provider, with limits on size, time and concurrency."""

import json
import ssl
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import closing
from typing import Any, NamedTuple

import requests
from requests.adapters import HTTPAdapter
from requests.utils import get_environ_proxies

from authmw.base.errors import Unavailable
from authmw.plugins.backoff import Backoff
from authmw.plugins.oidc.cache import Now
from authmw.plugins.oidc.settings import OidcSettings
from authmw.plugins.oidc.urls import is_loopback

MAX_RESPONSE_BYTES = 512 * 1024
MAX_OPEN_CALLS = 32

_HEADERS = {
    "Accept": "application/json",
    "Accept-Encoding": "identity",
    "Connection": "close",
    "User-Agent": "authmw",
}


class Response(NamedTuple):
    status: int
    fields: dict[str, Any]  # empty unless the body is a JSON object

    def __repr__(self) -> str:
        return f"Response(status={self.status})"


class _Adapter(HTTPAdapter):
    """urllib3's own TLS context fails if gevent has patched ssl since it was imported."""

    def build_connection_pool_key_attributes(self, *args: Any, **options: Any) -> Any:
        host, pool = super().build_connection_pool_key_attributes(*args, **options)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # as urllib3's, from Python 3.13
        return host, {**pool, "ssl_context": context}


class Transport:
    def __init__(self, settings: OidcSettings, name: str, now: Now) -> None:
        self._name = name
        self._seconds = settings.timeout.total_seconds()
        self._verify = str(settings.ca_file) if settings.ca_file else True
        self._open_calls = threading.BoundedSemaphore(MAX_OPEN_CALLS)
        self._backoff = Backoff(now)  # only after a timeout

    def fetch(
        self, url: str, authorization: str = "", form: Mapping[str, str] | None = None
    ) -> Response:
        """GET the URL, or POST the form to it. Raises Unavailable."""
        headers = _HEADERS | ({"Authorization": authorization} if authorization else {})
        request = requests.Request("POST" if form else "GET", url, headers, data=form)
        if reason := self._backoff.reason_to_skip():
            raise Unavailable(reason)
        try:
            response = self._start(request).result(self._seconds)
        except Unavailable:
            raise
        except Exception as error:
            raise Unavailable(self._explain(url, error)) from None
        self._backoff.reset()
        return response

    def _start(self, request: requests.Request) -> Future[Response]:
        # A socket's timeout covers neither the DNS look-up nor a response that comes byte by byte.
        # So the call runs in a thread, which the request can stop waiting for.
        outcome: Future[Response] = Future()

        def run() -> None:
            try:
                outcome.set_result(self._exchange(request))
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=run, name=f"authmw-{self._name}", daemon=True).start()
        return outcome

    def _exchange(self, request: requests.Request) -> Response:
        if not self._open_calls.acquire(blocking=False):
            raise Unavailable(f"{MAX_OPEN_CALLS} calls to the provider are already waiting.")
        try:
            return self._send(request.prepare(), str(request.url))
        finally:
            self._open_calls.release()

    def _send(self, request: requests.PreparedRequest, url: str) -> Response:
        deadline = time.monotonic() + self._seconds
        proxies = {} if is_loopback(url) else get_environ_proxies(url)
        # Not a Session, which would add ~/.netrc's passwords and read a redirect's whole body.
        with (
            closing(_Adapter()) as adapter,
            adapter.send(
                request, stream=True, timeout=self._seconds, verify=self._verify, proxies=proxies
            ) as stream,
        ):
            body = bytearray()
            while chunk := stream.raw.read1(64 * 1024, decode_content=False):
                body += chunk
                if len(body) > MAX_RESPONSE_BYTES:
                    raise Unavailable(f"{url} sent more than {MAX_RESPONSE_BYTES // 1024} KiB.")
                if time.monotonic() > deadline:
                    raise TimeoutError
            return Response(stream.status_code, _json_object(body))

    def _explain(self, url: str, error: Exception) -> str:
        """Name the setting to check. The error's own text may quote a header with a token."""
        name, causes = self._name, list(_causes(error))
        cause = next((one for one in reversed(causes) if isinstance(one, OSError)), error)
        if isinstance(error, TimeoutError) or isinstance(cause, TimeoutError):
            self._backoff.record_failure(f"{name}.issuer: the provider has stopped answering.")
            return f"{name}.issuer: {url} did not answer within {name}.timeout."
        if reason := getattr(cause, "verify_message", None):
            return f"{name}.ca_file: the certificate of {url} is not trusted: {reason}."
        reason = getattr(cause, "strerror", None) or type(cause).__name__
        return f"{name}.issuer: {url} cannot be reached: {reason}."


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


def _json_object(body: bytearray) -> dict[str, Any]:
    try:
        value = json.loads(body)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}
