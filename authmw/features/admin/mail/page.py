"""`/admin/mail`: listing and removing e-mail that is waiting or has failed."""

from dataclasses import dataclass

from authmw.core.mail.outbox import KEEP_FAILED_SECONDS, Outbox
from authmw.core.mail.sender import MailSender
from authmw.features.admin.people import shared
from authmw.features.admin.people.listings import FETCH_SIZE, page_of
from authmw.web import HttpError, Reply, UserRequest
from authmw.web.forms.parsing import read_id

ROUTE = "/admin/mail"


@dataclass(eq=False, repr=False)
class OutboxPage:
    _outbox: Outbox
    _sender: MailSender

    def show(self, request: UserRequest) -> Reply:
        found = self._outbox.unsent(_after(request), FETCH_SIZE)
        language = request.translator.language
        entries = [(row, mail.to, self._sender.subject(mail, language)) for row, mail in found]
        return request.page(
            "admin_mail.html",
            days=KEEP_FAILED_SECONDS // 86400,
            **shared.paging(request, page_of(entries, lambda one: str(one[0].mail_id)), ROUTE),
        )

    def submit(self, request: UserRequest) -> Reply:
        mail_id = read_id(request.sent.text("mail"))
        if request.sent.text("action") != "remove" or not mail_id:
            raise HttpError(400, "BAD_REQUEST")
        notice = "OUTBOX_REMOVED" if self._outbox.remove(mail_id) else "OUTBOX_GONE"
        return request.done(notice, ROUTE, after=_after(request))


def _after(request: UserRequest) -> int | None:
    return read_id(request.query.text("after"))
