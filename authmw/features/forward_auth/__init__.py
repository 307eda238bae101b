"""Forward authentication, by which a reverse proxy protects another application."""

from functools import partial

from authmw.features.contract import Feature
from authmw.web import Registry


class ForwardAuthFeature(Feature[None]):
    name = "forward_auth"

    def register(self, web: Registry) -> None:
        from authmw.features.forward_auth.verify import Verify

        # Proxies drop this response's cookies, so a rotated remember-me token would be lost.
        by_cookies = partial(self.services.authenticator.identify, use_remember_token=False)
        verify = Verify(web.responder, web.credentials, by_cookies)
        web.routes({"/verify": {"GET": verify.answer}}, access="raw")
