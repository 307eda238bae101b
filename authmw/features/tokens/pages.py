"""`/account/tokens`: creating, listing and revoking one's own API tokens."""

from datetime import timedelta
from typing import Any

from authmw.base.errors import AccountError
from authmw.base.records import Token
from authmw.features.contract import Kit
from authmw.web.forms.numbers import read_number
from authmw.web.forms.parsing import read_id
from authmw.web.guard import Visit, fresh
from authmw.web.page_request import Part
from authmw.web.reply import Refusal, Reply
from authmw.web.router import Routes

ROUTE = "/account/tokens"

_DAY = timedelta(days=1)


def routes(kit: Kit) -> Routes:
    page = TokensPage(kit)
    kit.slots.account.fillers.append(page.part)
    return kit.gate.guard({ROUTE: {"GET": fresh(page.show), "POST": page.submit}}, admin=False)


class TokensPage:
    def __init__(self, kit: Kit) -> None:
        self._kit = kit
        self._tokens = kit.core.tokens

    def part(self, visit: Visit) -> Part:
        return Part("tokens_summary.html", {"held": self._held(visit)})

    def show(self, visit: Visit, status: int = 200, **values: Any) -> Reply:
        typed = visit.sent.text if status != 200 else lambda name: ""
        return visit.page(
            "tokens.html",
            status,
            tokens=self._held(visit),
            name=typed("name"),
            days=typed("days") or f"{self._tokens.usual_lifetime / _DAY:g}",
            most_days=f"{self._tokens.max_lifetime / _DAY:g}",
            **values,
        )

    def submit(self, visit: Visit) -> Reply:
        action, token_id = visit.sent.text("action"), read_id(visit.sent.text("token"))
        if action == "add":
            return self._add(visit)
        if action != "revoke_token" or token_id is None:
            raise Refusal(400, "BAD_REQUEST")
        if not self._tokens.revoke(token_id, visit.user.user_id):
            return self.show(visit, 404, error=visit.words("TOKEN_IS_GONE"))
        return visit.done("TOKEN_REVOKED", ROUTE)

    def _add(self, visit: Visit) -> Reply:
        core, account, typed = self._kit.core, self._kit.account_of(visit), visit.sent.text("days")
        if core.vouching.source_of(account, core.lineup.methods) is None:
            return self.show(visit, 400, error=visit.words("TOKEN_WITHOUT_METHOD"))
        days = read_number(typed) or 0
        try:
            text = self._tokens.add(account, visit.sent.text("name"), days * _DAY, visit.session)
        except AccountError as error:
            return self.show(visit, 400, error=visit.explain(error))
        return self.show(visit, new_token=text)

    def _held(self, visit: Visit) -> list[Token]:
        return [token for _, token in self._tokens.live(visit.user.user_id)]
