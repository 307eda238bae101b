"""`/admin/audit`."""

import re
from datetime import timedelta

from authmw.core import retention
from authmw.core.audit import Audit
from authmw.core.audit_filter import Filter
from authmw.core.events import EventKind
from authmw.errors import AccountError
from authmw.features.admin.audit import query
from authmw.web.gate import Visit
from authmw.web.reply import Refusal, Reply

ROUTE = "/admin/audit"
PAGE_SIZE = 50


class LogPage:
    def __init__(self, audit: Audit) -> None:
        self._audit = audit

    def show(self, visit: Visit) -> Reply:
        self._audit.catch_up()
        return self._page(visit)

    def submit(self, visit: Visit) -> Reply:
        if visit.sent.text("action") != "retention":
            raise Refusal(400, "BAD_REQUEST")
        typed = visit.sent.text("days").strip()
        days = int(typed) if re.fullmatch("[0-9]{1,9}", typed) else 0
        try:
            self._audit.retention.change(days, may_shorten=visit.is_confirmed)
        except retention.WouldDelete:
            warning = visit.words("AUDIT_SHORTEN_WARNING", days=days)
            return visit.ask_to_confirm(warning, "AUDIT_SHORTEN")
        except AccountError as error:
            return self._page(visit, visit.explain(error), typed)
        return visit.done("AUDIT_RETENTION", ROUTE)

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
