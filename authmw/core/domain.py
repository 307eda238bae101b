"""One sign-in for the hosts under `cookie_domain`: which URLs are theirs, and where to sign in."""

from urllib.parse import unquote, urlsplit

from authmw.base.hosts import host_name, host_of, is_under, origin_of, split_host
from authmw.config.settings import Settings
from authmw.core.request import RequestInfo


class SharedDomain:
    """Without `cookie_domain`, it has no URL, and every request is at the place to sign in."""

    def __init__(self, settings: Settings) -> None:
        self._domain = settings.cookie_domain
        self.base_url = settings.base_url
        self._origin, self._host = origin_of(self.base_url), host_of(self.base_url)
        self._mount = unquote(urlsplit(self.base_url).path, "latin-1")

    def own_origin(self, url: str) -> str:
        """Return a URL's origin if that is https and under the domain, or else ""."""
        origin = origin_of(url)
        is_own = origin.startswith("https:") and is_under(host_of(origin), self._domain)
        return origin if is_own else ""

    def is_outside(self, info: RequestInfo) -> bool:
        """Tell whether the request seems to be for a host whose browser would drop the cookie."""
        return bool(self._domain) and not is_under(host_name(_authority(info)), self._domain)

    def origin_if_elsewhere(self, info: RequestInfo) -> str:
        """Return the origin of a request that is under the domain but not at `base_url`, or ""."""
        if not self._domain or self.is_outside(info):
            return ""
        authority = _authority(info)
        origin = origin_of(f"{'https' if info.is_https else 'http'}://{authority}")
        # A proxy may leave the port out, and a `base_url` without a path may leave the mount out.
        is_at_base = origin == self._origin or split_host(authority) == (self._host, None)
        return "" if is_at_base and self._mount in ("", info.script_name.rstrip("/")) else origin


def _authority(info: RequestInfo) -> str:
    return info.proxies.forwarded(info.environ, "HTTP_X_FORWARDED_HOST") or info.host
