"""`/admin/audit`: searching the audit log, and setting its retention period."""

from datetime import timedelta
from functools import partial

from authmw.base.errors import AccountError
from authmw.base.model import PASSKEY, TOKEN
from authmw.core.audit import retention
from authmw.core.audit.audit_filter import Filter
from authmw.core.audit.log import Audit
from authmw.core.events import EventKind
from authmw.core.methods.chain import Lineup
from authmw.features.admin.audit import query
from authmw.web.event_details import Details
from authmw.web.forms.numbers import read_number
from authmw.web.guard import Visit
from authmw.web.reply import Refusal, Reply

ROUTE = "/admin/audit"
PAGE_SIZE = 50


class LogPage:
    def __init__(self, audit: Audit, lineup: Lineup) -> None:
        self._audit = audit
        self._lineup = lineup

    def show(self, visit: Visit) -> Reply:
        self._audit.catch_up()
        return self._page(visit)

    def submit(self, visit: Visit) -> Reply:
        if visit.sent.text("action") != "retention":
            raise Refusal(400, "BAD_REQUEST")
        typed = visit.sent.text("days").strip()
        if visit.is_cancelled:
            return self._page(visit, typed_days=typed)
        number, before = read_number(typed), self._audit.retention.period()
        days = int(number) if number and number.is_integer() else 0
        try:
            self._audit.retention.change(days, may_shorten=visit.is_confirmed)
        except retention.WouldDelete:
            warning = visit.words("AUDIT_SHORTEN_WARNING", days=days)
            return visit.ask_to_confirm(warning, "AUDIT_SHORTEN", keep_form=True)
        except AccountError as error:
            return self._page(visit, visit.explain(error), typed)
        is_new = timedelta(days=days) != before
        return visit.done("AUDIT_RETENTION" if is_new else "AUDIT_RETENTION_KEPT", ROUTE)

    def _page(self, visit: Visit, error: str = "", typed_days: str | None = None) -> Reply:
        wanted, before = query.filter_of(visit), query.position_of(visit)
        try:
            rows, days = self._audit.search(wanted, PAGE_SIZE + 1, before), self._audit.days(wanted)
        except AccountError as refusal:
            rows, days, error = None, self._audit.days(Filter()), error or visit.explain(refusal)
        given, following = wanted.given(), ""
        if rows and len(rows) > PAGE_SIZE:
            del rows[PAGE_SIZE:]
            following = visit.url(ROUTE, **given, before=query.after(rows[-1]))
        return visit.page(
            "admin_audit.html",
            400 if error else 200,
            error=error,
            kinds=[kind.value for kind in EventKind],
            methods=dict.fromkeys(
                filter(None, [*self._lineup.methods, PASSKEY, TOKEN, wanted.method])
            ),
            detail_of=Details(visit.words, partial(visit.responder.method_name, visit.visitor)).of,
            wanted=given,
            rows=rows,
            days=days,
            first_url=before and visit.url(ROUTE, **given),
            next_url=following,
            kept_days=f"{self._audit.retention.period() / timedelta(days=1):.4g}",
            typed_days=typed_days,
            is_fixed=self._audit.retention.is_fixed,
            least_days=retention.MIN_DAYS,
            most_days=retention.MAX_DAYS,
            failure_rows=retention.MAX_FAILURE_ROWS,
        )
