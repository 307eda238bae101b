"""Memory benchmark: whether a worker grows when no two requests are alike.

The clock is frozen, so no cache entry can expire: only a size limit keeps memory flat.
"""

import gc
import ipaddress
import logging
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.benchmarks.harness import report, sites
from tests.benchmarks.harness.client import post_login, send

SIGN_IN_EVERY, FORM_EVERY = 200, 50
FLAT = 1.02
STATM = Path("/proc/self/statm")


def resident_mib():
    return int(STATM.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def fill(url, users, sessions, clock):
    sites.fill(url, users, sessions, method=[sites.Hashless()], clock=clock)


def new_visitor(n):
    """Return IPv4 and IPv6 addresses in turn, from ranges that no real client has."""
    address = 0xF000_0000 + n if n % 2 else (0x2001_0DB8 << 96) + (n << 64)
    return {
        "REMOTE_ADDR": str(ipaddress.ip_address(address)),
        "HTTP_ACCEPT_LANGUAGE": f"de-x{n},fr;q=0.8",
        "HTTP_USER_AGENT": f"browser/{n}",
    }


def visit(auth, n, users, sessions):
    session, kind = divmod(n, 3)
    valid, unknown = sites.cookie_of(session), sites.cookie_of(sessions + session)
    forged = f"{unknown.rpartition('.')[0]}.{n:043}"
    cookie, name = [(valid, sites.name_of(session % users)), (unknown, ""), (forged, "")][kind]
    visitor = new_visitor(n)
    if n % SIGN_IN_EVERY == 1:
        status = post_login(auth, f"stranger{n}", f"guess {n}", **visitor)[0]
        report.check("a failed sign-in", status, 401)
    elif n % FORM_EVERY == 0:
        query = f"next=/private/{n}"
        status = send(auth, forged, PATH_INFO="/auth/login", QUERY_STRING=query, **visitor)[0]
        report.check("the sign-in form", status, 200)
    elif n % 10 == 3 and not name:
        status = send(auth, cookie, PATH_INFO=f"/private/{n}", **visitor)[0]
        report.check("a guest on a private page", status, 302)
    else:
        path = f"/private/{n}" if name else f"/public/{n}"
        status, _, text = send(auth, cookie, PATH_INFO=path, **visitor)
        report.check("the page", (status, text), (200, name))


def run(folder, options):
    if not STATM.exists():
        report.missing("Linux's /proc")
    requests = 1000 if options.quick else 1_000_000
    users, sessions = requests // 10, requests // 3 + 1
    url, clock = f"sqlite:///{folder}/authmw.db", sites.StillClock()
    # Elsewhere, since memory that filling had freed here would take up any growth unseen.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as filler:
        filler.submit(fill, url, users, sessions, clock).result()
    logging.basicConfig(filename=os.devnull)

    report.heading(
        "Ever-new cookies (valid, unknown, forged), paths, addresses and languages.\n"
        f"  1 request in {FORM_EVERY} is for the form; "
        f"1 in {SIGN_IN_EVERY} is a failed sign-in under a new name."
    )
    settings = {"method": [sites.Hashless()], "require_login": "/private", "clock": clock}
    tenth, sizes = requests // 10, []
    with sites.site(url, **settings) as auth:
        for done in range(tenth, requests + 1, tenth):
            for n in range(done - tenth, done):
                visit(auth, n, users, sessions)
            gc.collect()
            sizes.append(resident_mib())
            blocks = f"{sys.getallocatedblocks():,} Python blocks"
            report.figure(f"resident after {done:,} requests", f"{sizes[-1]:.1f} MiB", blocks)
        sites.check_revocation(
            auth, url, sites.cookie_of(0), sites.name_of(0), method=[sites.Hashless()]
        )
    growth = sizes[-1] / sizes[0]
    comparison = f"{growth:6.3f} × the first"
    report.figure("the last", f"{sizes[-1]:.1f} MiB", comparison, f"at most {FLAT}", growth <= FLAT)
