"""`/admin/audit/export`: downloading the audit log as CSV."""

from collections.abc import Iterable

from authmw.base.errors import AccountError
from authmw.core.audit.log import Audit
from authmw.features.admin.audit.log import filter_of
from authmw.files.spreadsheet import csv_chunks
from authmw.web import HttpError, Reply, UserRequest
from authmw.web.reply import Headers


class Download(Reply):
    """A streamed file. An error halfway reaches the WSGI server, which aborts the response."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        super().__init__(200, "", "text/csv; charset=utf-8")
        self.with_header("Content-Disposition", 'attachment; filename="audit-log.csv"')
        self._chunks = chunks

    def parts(self) -> tuple[Headers, Iterable[bytes]]:
        return [one for one in super().parts()[0] if one[0] != "Content-Length"], self._chunks


class Export:
    def __init__(self, audit: Audit) -> None:
        self._audit = audit

    def send(self, request: UserRequest) -> Reply:
        if request.info.environ.get("REQUEST_METHOD") == "HEAD":
            return Download([])
        self._audit.catch_up()
        try:
            rows = self._audit.export(filter_of(request))
        except AccountError as error:
            raise HttpError(400, request.explain(error)) from None
        return Download(csv_chunks(rows, ";" if request.query.text("separator") == ";" else ","))
