"""A third party's method that signs in by redirect, with its provider in memory."""

import secrets
from urllib.parse import parse_qsl, urlencode, urlsplit

from authmw import LoginResult, Plugin, Profile

BASE_URL = "http://localhost/wiki"


def query_of(url):
    return dict(parse_qsl(urlsplit(url).query))


class Tickets(Plugin):
    name = "tickets"
    label = "Example ID"
    takes_password = False

    def __init__(self):
        self.begun = []
        self.issued = {}
        self.is_down = False

    def approve(self, url, username="mira", sid="one"):
        """Do what the provider does, and return where it sends the browser."""
        asked, ticket = query_of(url), secrets.token_urlsafe()
        self.issued[ticket] = (asked["nonce"], Profile(username, session_data={"sid": sid}))
        return f"{asked['back']}?{urlencode({'state': asked['state'], 'ticket': ticket})}"

    def login(self, username, password):
        raise AssertionError("It takes no password.")

    def begin(self, flow):
        if self.is_down:
            raise ConnectionError("down")
        self.begun.append(flow)
        flow.memo["nonce"] = secrets.token_urlsafe()
        asked = {"state": flow.state, "back": flow.callback_url, **flow.memo}
        return f"https://id.example.test/?{urlencode(asked)}"

    def callback(self, flow, query):
        if self.is_down:
            raise ConnectionError(f"cannot redeem {query['ticket']} for {flow.memo['nonce']}")
        nonce, profile = self.issued.pop(query.get("ticket"), (None, None))
        if nonce != flow.memo["nonce"]:
            return LoginResult.wrong_password()
        return LoginResult.success(profile)

    def logout_redirect(self, user_row, return_url):
        asked = {**user_row.session_data, "back": return_url}
        return f"https://id.example.test/out?{urlencode(asked)}"

    def backchannel(self, fields):
        if fields.get("key") != "shared":
            return False
        data = {"sid": fields["sid"]} if "sid" in fields else None
        self.site.end_sessions(self.name, external_id=fields.get("sub"), session_data=data)
        return True
