"""Detects file types that cannot be imported, by their first bytes, and says what to do."""

import re

_BINARY = {
    b"PK\x03\x04": "a workbook (.xlsx, .ods) or a zip archive. Save the sheet as CSV UTF-8",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV UTF-8",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"SQLite format 3\0": "an SQLite database. Export its table of users as CSV, or, if it is "
    "Django's, give its URL to `import django`",
    b"PGDMP": "a PostgreSQL dump. Restore it, and export its table of users as CSV",
    b"%PDF-": "a PDF document, not plain text",
    b"{\\rtf": "rich text. Save it as plain text",
}
DJANGO_DUMP = (
    "the output of Django's dumpdata, which is not read. Import from the project's database, as in "
    "`import django sqlite:///db.sqlite3`. If only this file is left, `manage.py loaddata` puts it "
    "back in one"
)
_COMMENTS = r"(?:\s*+(?:#|--|/\*).*+)*+\s*+"
_FIXTURE = (
    r'(?:\[\s*)?\{\s*(?:"pk":[^,]*,\s*)?"model":\s*"\w+\.\w+"'
    r"|- model: \w+\.\w+|<\?xml[^>]*>\s*<django-objects"
)
_JSON = r'\[\s*+(?:\{|\[\s*["0-9]|\]\s*\Z)|\{\s*+"[^"\n]*"\s*:'
_MARKUP = r"<(?:\?xml|!doctype|html|table)\b"
_LDIF = rf"{_COMMENTS}(?:version: 1\s*\n{_COMMENTS})?dn(?::: |: [\w-]+=)"
_SQL = (
    rf"(?:--\n)?-- (?:MySQL|MariaDB|PostgreSQL|phpMyAdmin)\b.*dump|{_COMMENTS}"
    r"(?:(?:insert into|(?:create|drop) table) [^,\n]*[(;\n]|copy .* from stdin|"
    r"pragma \w+=|begin(?: transaction)?;|set \w+ ?=)"
)
_TEXT = {
    _FIXTURE: DJANGO_DUMP,
    _JSON: "JSON, which is not read. Export the users as CSV, or convert them, as with jq's @csv, "
    "under a header such as username,email,active",
    _MARKUP: "XML or HTML, which is not read. Export the users as CSV",
    _LDIF: "LDIF, which is not read. Let the directory's users sign in with the ldap method, or "
    "export them as CSV",
    _SQL: "an SQL dump, which is not read. Load it into a database. Then export its table of users "
    "as CSV, or give its URL to `import django` or `import phpbb`",
}


def unsupported_format(head: bytes, encoding: str) -> str | None:
    """Return the end of a sentence that starts "it is", or None for what may be readable."""
    text = head.decode(encoding, "replace").lstrip("\ufeff").lstrip().replace("\r\n", "\n")
    kinds = (
        *(kind for signature, kind in _BINARY.items() if head.startswith(signature)),
        *(kind for start, kind in _TEXT.items() if re.match(start, text, re.IGNORECASE)),
    )
    return next(iter(kinds), None)
