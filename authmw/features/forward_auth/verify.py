"""`/verify`: telling a reverse proxy whether to let a request through, and whose it is."""

from authmw.base.model import User
from authmw.core.access.configured import site_rules
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import NOBODY
from authmw.features.forward_auth.original import Original
from authmw.web import Jar, Reply, Responder
from authmw.web.clients import is_script
from authmw.web.credentials import Credentials, Identify
from authmw.web.forms import parsing


class Verify:
    def __init__(
        self, responder: Responder, credentials: Credentials, by_cookies: Identify
    ) -> None:
        self._responder = responder
        self._credentials = credentials
        self._by_cookies = by_cookies
        self._rules = site_rules(responder.settings, for_proxy=True)

    def answer(self, info: RequestInfo, jar: Jar) -> Reply:
        responder, original = self._responder, Original(info)
        target = original.target(self._rules)
        need, identity = self._rules.need(target), NOBODY
        if not need.bypass:
            identity = self._credentials.by_header(info, jar) or self._by_cookies(info, jar)
        if identity.scope and not identity.scope.allows(target):
            return responder.outside_scope(info, identity, original.url)
        if need.allows(identity.user):
            return Reply(200, "", "text/plain; charset=utf-8", headers=_user_headers(identity.user))
        request = original.request()
        return_url = responder.return_url(request, original.url)
        if not return_url and responder.urls.domain.origin_if_elsewhere(request):
            return_url = "/"  # that host's own root, and not authmw's mount
        login_url = responder.urls.with_next(request, "/login", return_url)
        if identity.user:
            return responder.forbid(request, identity, original.url, login_url)
        return self._challenge_guest(request, login_url)

    def _challenge_guest(self, info: RequestInfo, login_url: str) -> Reply:
        """Answer a guest. nginx needs 401 and redirects by itself; others relay our response."""
        if is_script(info) or self._responder.would_challenge(info):
            return self._responder.challenge(info, NOBODY, login_url)
        if parsing.Submission(False, parsing.query(info)).flag("redirect"):
            return Reply.redirect(302, login_url)
        return Reply.redirect(401, login_url)


def _user_headers(user: User) -> list[tuple[str, str]]:
    """Return the X-Remote-* headers. A guest's are sent empty, to overwrite any from the client."""
    groups = (name.replace("%", "%25").replace(",", "%2C") for name in user.groups)
    facts = {
        "X-Remote-User": user.username,
        "X-Remote-User-Id": str(user.user_id),
        "X-Remote-Email": user.user_email,
        "X-Remote-Groups": ",".join(groups),
    }
    return [(name, text.encode().decode("latin-1") if user else "") for name, text in facts.items()]
