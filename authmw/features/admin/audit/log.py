"""`/admin/audit`: searching the audit log, and setting its retention period."""

import re
from dataclasses import fields
from datetime import timedelta
from functools import partial

from authmw.base.errors import AccountError
from authmw.base.model import PASSKEY, TOKEN
from authmw.core.audit import retention
from authmw.core.audit.log import Audit, Filter
from authmw.core.events import EventKind
from authmw.core.methods.chain import MethodChain
from authmw.store.event_search import Position
from authmw.web import HttpError, Reply, UserRequest
from authmw.web.event_details import Details
from authmw.web.forms.parsing import read_number

ROUTE = "/admin/audit"
PAGE_SIZE = 50
_POSITION = re.compile(r"([0-9]{1,12}\.[0-9]{1,20})_([0-9]{1,18})")


class LogPage:
    def __init__(self, audit: Audit, chain: MethodChain) -> None:
        self._audit = audit
        self._chain = chain

    def show(self, request: UserRequest) -> Reply:
        self._audit.catch_up()
        return self._page(request)

    def submit(self, request: UserRequest) -> Reply:
        if request.sent.text("action") != "retention":
            raise HttpError(400, "BAD_REQUEST")
        typed = request.sent.text("days").strip()
        if request.is_cancelled:
            return self._page(request, typed_days=typed)
        number, before = read_number(typed), self._audit.retention.period()
        days = int(number) if number and number.is_integer() else 0
        try:
            self._audit.retention.change(days, may_shorten=request.is_confirmed)
        except retention.WouldDelete:
            warning = request.translator("AUDIT_SHORTEN_WARNING", days=days)
            return request.ask_to_confirm(warning, "AUDIT_SHORTEN", keep_form=True)
        except AccountError as error:
            return self._page(request, request.explain(error), typed)
        is_new = timedelta(days=days) != before
        return request.done("AUDIT_RETENTION" if is_new else "AUDIT_RETENTION_KEPT", ROUTE)

    def _page(self, request: UserRequest, error: str = "", typed_days: str | None = None) -> Reply:
        wanted, before = filter_of(request), _position_of(request)
        try:
            rows, days = self._audit.search(wanted, PAGE_SIZE + 1, before), self._audit.days(wanted)
        except AccountError as refusal:
            rows, days, error = None, self._audit.days(Filter()), error or request.explain(refusal)
        given, following = wanted.given(), ""
        if rows and len(rows) > PAGE_SIZE:
            del rows[PAGE_SIZE:]
            following = request.url(ROUTE, **given, before=f"{rows[-1].time!r}_{rows[-1].event_id}")
        methods = [*self._chain.methods, PASSKEY, TOKEN, wanted.method]
        method_name = partial(request.responder.method_name, request.info)
        return request.page(
            "admin_audit.html",
            400 if error else 200,
            error=error,
            kinds=[kind.value for kind in EventKind],
            methods=dict.fromkeys(filter(None, methods)),
            detail_of=Details(request.translator, method_name).of,
            wanted=given,
            rows=rows,
            days=days,
            first_url=before and request.url(ROUTE, **given),
            next_url=following,
            kept_days=f"{self._audit.retention.period() / timedelta(days=1):.4g}",
            typed_days=typed_days,
            is_fixed=self._audit.retention.is_fixed,
            least_days=retention.MIN_DAYS,
            most_days=retention.MAX_DAYS,
            failure_rows=retention.MAX_FAILURE_ROWS,
        )


def filter_of(request: UserRequest) -> Filter:
    return Filter(**{one.name: request.query.text(one.name).strip() for one in fields(Filter)})


def _position_of(request: UserRequest) -> Position | None:
    if not (text := request.query.text("before")):
        return None
    if not (found := _POSITION.fullmatch(text)):
        raise HttpError(404, "NOT_FOUND")
    return Position(float(found[1]), int(found[2]))
