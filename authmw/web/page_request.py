"""A parsed, CSRF-checked request to one of our pages, and the sections that features add."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import urlencode

from authmw.base.errors import AccountError
from authmw.base.signing import digest
from authmw.core.cookies import Jar
from authmw.core.request import RequestInfo
from authmw.i18n.languages import Translator
from authmw.web.forms.csrf import CsrfToken
from authmw.web.forms.parsing import Submission
from authmw.web.forms.replay import stale_form
from authmw.web.reply import Reply
from authmw.web.responder import Responder

NOTICE_SECONDS = 10 * 60
_NOTICE_PREFIX = "DONE_"


@dataclass(frozen=True, repr=False)
class PageRequest:
    responder: Responder
    info: RequestInfo
    jar: Jar
    query: Submission
    sent: Submission  # empty unless it is a POST
    user_id: int = field(default=0, kw_only=True)  # whose account the page acts on, if anyone's

    @property
    def translator(self) -> Translator:
        return self.responder.translator(self.info)

    @property
    def target(self) -> str:
        """The URL to redirect to after the sign-in."""
        asked = self.sent.text("next") or self.query.text("next")
        return self.responder.target(self.info, self.jar, asked)

    def url(self, route: str, /, **query: object) -> str:
        """Return the path of one of our routes. Empty values are left out of its query."""
        given = urlencode({name: value for name, value in query.items() if value})
        return self.responder.urls.route(self.info, route) + (f"?{given}" if given else "")

    def onward(self, route: str, flag: str = "") -> str:
        """Return the path of one of our routes, with the same target as its `next`."""
        return self.responder.urls.with_next(self.info, route, self.target, flag)

    def page(self, template: str, status: int = 200, **values: Any) -> Reply:
        settings = self.responder.settings
        shared = {
            "url": self.url,
            "route": self.info.path.removeprefix(settings.prefix),
            "csrf_token": self.responder.csrf.token(self._cookie_token(), self.user_id),
            "notice": self._take_notice(),
            "admin_group": settings.admin_group,
            "min_length": settings.password_min_length,
            "may_remember": bool(settings.remember_for),
            "is_remembered": bool(self.jar.remember_cookies()),
        }
        return self.responder.page(self.info, status, template, **shared | values)

    def done(self, notice: str, route: str, /, **query: object) -> Reply:
        """Redirect to a page that shows the flash message `DONE_<notice>`."""
        return Reply.redirect(303, self.url_with_notice(notice, route, **query))

    def url_with_notice(self, notice: str, route: str, /, **query: object) -> str:
        """Return the URL of a page that shows the message once. A cookie ties it to the browser."""
        self.jar.set_note("notice", self._notice_note(notice), NOTICE_SECONDS)
        return self.url(route, **query, done=notice)

    def refuse_another_users_form(self) -> Reply | None:
        """Refuse a form that was shown to another user, in a tab left open since they left."""
        if not CsrfToken.of(self.sent).is_for_another(self.user_id):
            return None
        return stale_form(self.responder, self.info, 403, "HEADING_NOT_DONE", "OTHER_USERS_FORM")

    def explain(self, error: AccountError) -> str:
        return self.translator(error.template, **error.values)

    def new_password(self) -> str:
        """Return the password that was typed twice, or raise AccountError."""
        password = self.sent.text("new_password")
        if password != self.sent.text("repeat_password"):
            raise AccountError("PASSWORDS_DIFFER")
        return password

    def _cookie_token(self) -> str:
        return self.jar.form_token()

    def _take_notice(self) -> str:
        notice = self.query.text("done")
        if self.sent.fields or self.jar.note("notice") != self._notice_note(notice):
            return ""
        self.jar.set_note("notice", "")
        return self.translator(_NOTICE_PREFIX + notice)

    def _notice_note(self, notice: str) -> str:
        return digest(f"{self.user_id} {notice}")


class Section(NamedTuple):
    """A section that a feature adds to another's page. Its template receives it as `part`."""

    template: str
    given: Mapping[str, Any]
    script: str = ""


@dataclass
class Slot:
    """A place for sections on a page. Each filler gets the page's arguments and may return one."""

    fillers: list[Callable[..., Section | None]] = field(default_factory=list)

    def values(self, *arguments: Any) -> dict[str, Any]:
        found = [one for fill in self.fillers if (one := fill(*arguments))]
        return {"extras": found, "script": next((one.script for one in found if one.script), "")}
