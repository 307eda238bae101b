"""`/admin/audit/export`: downloading the audit log as CSV."""

from authmw.base.errors import AccountError
from authmw.core.audit.log import Audit
from authmw.features.admin.audit.log import filter_of
from authmw.features.admin.download import download
from authmw.web import HttpError, Reply, UserRequest


class Export:
    def __init__(self, audit: Audit) -> None:
        self._audit = audit

    def send(self, request: UserRequest) -> Reply:
        self._audit.catch_up()
        try:
            wanted = filter_of(request)
            return download(request, "audit-log.csv", lambda: self._audit.export(wanted))
        except AccountError as error:
            raise HttpError(400, request.explain(error)) from None
