"""One sign-in for the hosts under `cookie_domain`: which URLs are theirs, and where to sign in."""

from urllib.parse import unquote, urlsplit

from authmw.base.hosts import is_under, origin_of, split_host
from authmw.config.settings import Settings
from authmw.core.request import RequestInfo


class SharedDomain:
    """Without `cookie_domain`, it has no URL, and every request is at the place to sign in."""

    def __init__(self, settings: Settings) -> None:
        self._domain = settings.cookie_domain
        self.base_url = settings.base_url
        base = urlsplit(settings.base_url)
        self._host = split_host(base.netloc)[0]
        self._port = base.port or (443 if base.scheme == "https" else 80)
        self._mount = unquote(base.path, "latin-1")

    def own_origin(self, url: str) -> str:
        """Return a URL's origin if that is https and under the domain, or else ""."""
        scheme, _, authority = (origin := origin_of(url)).partition("://")
        is_own = scheme == "https" and is_under(split_host(authority)[0], self._domain)
        return origin if is_own else ""

    def origin_if_elsewhere(self, info: RequestInfo) -> str:
        """Return the origin of a request that is under the domain but not at `base_url`, or ""."""
        if not self._domain:
            return ""
        authority = info.proxies.forwarded(info.environ, "HTTP_X_FORWARDED_HOST") or info.host
        host, port = split_host(authority)
        # A proxy may leave the port out, and a `base_url` without a path may leave the mount out.
        is_at_base = host == self._host and port in (None, self._port)
        if is_at_base and self._mount in ("", info.script_name.rstrip("/")):
            return ""
        scheme = "https" if info.is_https else "http"
        return origin_of(f"{scheme}://{authority}") if is_under(host, self._domain) else ""
