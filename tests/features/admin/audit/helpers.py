"""Reading the audit log as an administrator does, and filling it quickly."""

import csv
import io

from authmw import Event

PAGE = "/wiki/auth/admin/audit"
EXPORT = f"{PAGE}/export"


def exported(admin, **filters):
    text = admin.get(EXPORT, filters).body.decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text, newline="")))


def column(admin, name, **filters):
    return [row[name] for row in exported(admin, **filters)]


def shown(page):
    """Return the cells of the page's events."""
    rows = page.html.select(".audit-rows tbody tr")
    return [[" ".join(cell.text.split()) for cell in row.select("th, td")] for row in rows]


def charted(page):
    """Return each day's sign-ins and failures, today's first."""
    rows = page.html.select(".audit-days tbody tr")
    return [tuple(int(cell.text.replace(",", "")) for cell in row.select("td")) for row in rows]


def audit_of(site):
    return site.auth._services.audit


def record(site, kind, username="", **facts):
    audit_of(site).record(Event(kind, site.clock.now, username, **facts))
