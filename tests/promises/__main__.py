"""Record this version's surface and a small site: python -m tests.promises FOLDER_NAME"""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.features.admin.methods.forms import configure
from tests.promises.stored import ACCENTED, DIRECTORY_PASSWORD, PEOPLE, open_site
from tests.promises.surface import surface
from tests.support.actions import (
    AUTH,
    add_passkey,
    enter_code,
    make_token,
    set_up_app,
    submit,
    use_passkey,
)
from tests.support.redirect_plugin import Tickets
from tests.support.site import PASSWORD, FakeClock


def record(folder):
    if (folder / "held.json").exists():
        sys.exit(f"{folder.name} has been recorded already.")
    folder.mkdir(exist_ok=True)
    lines = (f"{json.dumps(name)}: {json.dumps(shape)}" for name, shape in surface().items())
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with tempfile.TemporaryDirectory() as home:
        site = open_site(Path(home), FakeClock())
        with closing(site.auth):
            held = live_in(site)
        with closing((site := open_site(Path(home), site.clock, method=[Tickets()])).auth):
            begun = site.browser().get(f"{AUTH}/login/tickets", status=302)
            held["flow"] = [begun.location, begun.headers["Set-Cookie"].partition(";")[0]]
        with closing(sqlite3.connect(f"{home}/auth.db")) as connection:
            (folder / "auth.sql").write_text("\n".join(connection.iterdump()) + "\n", "utf-8")
        held |= {"now": site.clock.now, "secret_file": Path(home, "auth.db.secret").read_text()}
    (folder / "held.json").write_text(json.dumps(held, indent=1) + "\n")


def live_in(site):
    """Use every kind of stored thing, and return the credentials that the users then hold."""
    for name, more in PEOPLE.items():
        site.users.add(name, PASSWORD, **more)
    site.users.deactivate("gone")
    site.users.add("lea", ACCENTED)
    saved = {"secret.password": DIRECTORY_PASSWORD}
    configure(site.signed_in("root"), saved, method="directory", place="2")
    outsider, plain = (
        site.signed_in("noor", DIRECTORY_PASSWORD),
        site.signed_in("Zoë", remember=True),
    )
    app = set_up_app(mira := site.signed_in(), site.clock)
    key, token = add_passkey(mira), make_token(mira)
    use_passkey(by_passkey := site.browser(), key)
    enter_code(with_code := site.signed_in(remember=True), app.code())
    site.inbox.take()
    links = {}
    for route, browser, email in [
        ("reset", site.browser(), "zoe@example.test"),
        ("register", site.browser(), "new@example.test"),
        ("account/email", mira, "moved@example.test"),
    ]:
        submit(browser.get(f"{AUTH}/{route}"), email=email)
        links[route] = site.inbox.link()
    form = (guest := site.browser()).get(f"{AUTH}/login").forms[0]
    return {
        "sessions": {
            "Zoë": [plain.cookie()],
            "noor": [outsider.cookie()],
            "mira": [by_passkey.cookie(), with_code.cookie()],
        },
        "keys": {"Zoë": plain.cookie("remember"), "mira": with_code.cookie("remember")},
        "device": plain.cookie("device"),
        "step": site.signed_in().cookie("step"),
        "form": [guest.cookie("form"), form["csrf_token"].value],
        "links": links,
        "token": token,
        "seed": app.seed,
        "recovery_code": app.recovery_codes[0],
        "passkey": key.as_dict(),
    }


if __name__ == "__main__":
    record(Path(__file__).parent / sys.argv[1])
