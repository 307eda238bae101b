"""`/admin/mail`: listing, retrying and removing e-mail that is waiting or has failed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from authmw.base.records import Account
from authmw.core.mail.outbox import KEEP_FAILED_SECONDS, Outbox, Unsent
from authmw.core.mail.sender import MailSender
from authmw.features.admin.people import shared
from authmw.features.admin.people.listings import FETCH_SIZE, page_of
from authmw.web import HttpError, Reply, Section, UserRequest
from authmw.web.forms.parsing import read_id

ROUTE = "/admin/mail"
MAX_ON_USER_PAGE = 10


@dataclass(eq=False, repr=False)
class OutboxPage:
    _outbox: Outbox
    _sender: MailSender

    def show(self, request: UserRequest) -> Reply:
        found = self._outbox.unsent(FETCH_SIZE, before=shared.after_id(request))
        listing = page_of(found, lambda one: str(one.row.mail_id))
        values = shared.paging(request, listing, ROUTE)
        values["entries"] = [*self._entries(request, listing.entries)]
        return request.page("admin_mail.html", days=KEEP_FAILED_SECONDS // 86400, **values)

    def section(self, request: UserRequest, account: Account) -> Section | None:
        found = self._outbox.unsent(MAX_ON_USER_PAGE, user_id=account.user_id)
        entries = [*self._entries(request, found)]
        return Section("admin_user_mail.html", {"entries": entries}) if entries else None

    def submit(self, request: UserRequest) -> Reply:
        action, mail_id = request.sent.text("action"), read_id(request.sent.text("mail"))
        if action not in ("retry", "remove") or not mail_id:
            raise HttpError(400, "BAD_REQUEST")
        if action == "retry":
            notice = "OUTBOX_RETRYING" if self._outbox.retry(mail_id) else "OUTBOX_CHANGED"
        elif not request.is_confirmed:
            return request.ask_to_confirm("CONFIRM_OUTBOX_REMOVE", "REMOVE")
        else:
            notice = "OUTBOX_REMOVED" if self._outbox.remove(mail_id) else "OUTBOX_CHANGED"
        return request.done(notice, ROUTE, after=shared.after_id(request))

    def _entries(self, request: UserRequest, found: Iterable[Unsent]) -> Iterator[object]:
        for row, mail, may_retry in found:
            subject = self._sender.subject(mail, request.translator.language)
            if mail.kind == "INVITATION":  # whose subject does not say that it is one
                subject = request.translator("OUTBOX_INVITATION")
            if not self._outbox.delivery.is_cancelled(mail):
                yield row, mail.to, subject, may_retry
