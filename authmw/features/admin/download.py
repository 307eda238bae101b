"""Sending a table from the control panel as a CSV file."""

from collections.abc import Callable, Iterable

from authmw.files.spreadsheet import csv_chunks
from authmw.web import Reply, UserRequest
from authmw.web.reply import Headers


class _Download(Reply):
    """A streamed file. An error halfway reaches the WSGI server, which aborts the response."""

    def __init__(self, filename: str, chunks: Iterable[bytes]) -> None:
        super().__init__(200, "", "text/csv; charset=utf-8")
        self.with_header("Content-Disposition", f'attachment; filename="{filename}"')
        self._chunks = chunks

    def parts(self) -> tuple[Headers, Iterable[bytes]]:
        return [one for one in super().parts()[0] if one[0] != "Content-Length"], self._chunks


def download(
    request: UserRequest, filename: str, export: Callable[[], Iterable[Iterable[object]]]
) -> Reply:
    """`export` returns the rows. It is not called for HEAD, since it writes to the audit log."""
    if request.info.environ.get("REQUEST_METHOD") == "HEAD":
        return _Download(filename, [])
    separator = ";" if request.query.text("separator") == ";" else ","
    return _Download(filename, csv_chunks(export(), separator))
