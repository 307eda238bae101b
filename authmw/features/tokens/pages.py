"""`/account/tokens`: creating, listing and revoking one's own API tokens."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from authmw.base.errors import AccountError
from authmw.base.records import Token
from authmw.core.login.api_tokens import ApiTokens
from authmw.core.login.validator import SessionValidator
from authmw.core.methods.chain import MethodChain
from authmw.web import HttpError, Reply, Section, UserRequest
from authmw.web.forms.parsing import read_id, read_number

ROUTE = "/account/tokens"

_DAY = timedelta(days=1)


@dataclass(eq=False, repr=False)
class TokensPage:
    _tokens: ApiTokens
    _validator: SessionValidator
    _chain: MethodChain

    def section(self, request: UserRequest) -> Section:
        return Section("tokens_summary.html", {"held": self._held(request)})

    def show(self, request: UserRequest, status: int = 200, **values: Any) -> Reply:
        typed = request.sent.text if status != 200 else lambda name: ""
        return request.page(
            "tokens.html",
            status,
            tokens=self._held(request),
            name=typed("name"),
            read_only=status != 200 and request.sent.flag("read_only"),
            paths=typed("paths"),
            days=typed("days") or f"{self._tokens.default_lifetime / _DAY:g}",
            most_days=f"{self._tokens.max_lifetime / _DAY:g}",
            **values,
        )

    def submit(self, request: UserRequest) -> Reply:
        action, token_id = request.sent.text("action"), read_id(request.sent.text("token"))
        if action == "add":
            return self._add(request)
        if action != "revoke_token" or token_id is None:
            raise HttpError(400, "BAD_REQUEST")
        if not self._tokens.revoke(token_id, request.user_id):
            return self.show(request, 404, error=request.translator("TOKEN_IS_GONE"))
        return request.done("TOKEN_REVOKED", ROUTE)

    def _add(self, request: UserRequest) -> Reply:
        account = request.account()
        if self._validator.account_method(account, self._chain.methods) is None:
            return self.show(request, 400, error=request.translator("TOKEN_WITHOUT_METHOD"))
        name, days = request.sent.text("name"), read_number(request.sent.text("days")) or 0
        read_only, paths = request.sent.flag("read_only"), request.sent.text("paths")
        # A comma alone is then a mistake, and not a token without limits.
        listed = paths.replace(",", " ").split() or paths.split()
        try:
            text = self._tokens.add(
                account, name, days * _DAY, request.session, read_only=read_only, paths=listed
            )
        except AccountError as error:
            return self.show(request, 400, error=request.explain(error))
        return self.show(request, new_token=text)

    def _held(self, request: UserRequest) -> list[Token]:
        return [token for _, token in self._tokens.live(request.user_id)]
