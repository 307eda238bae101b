"""`Links`: one-time links that a feature e-mails to local accounts."""

from dataclasses import dataclass
from functools import partial

from authmw.base.model import LOCAL_METHOD, User
from authmw.base.records import Account, Origin, Proof
from authmw.core.context import Context
from authmw.core.login import flows
from authmw.core.mail.account_mail import AccountMail, AddressLink
from authmw.core.mail.sender import deliverable
from authmw.core.sessions.one_time_tokens import OneTimeToken, OneTimeTokens, consume_for
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import StaleCredentials
from authmw.core.throttling.throttle import Throttled
from authmw.features.local_sign_in import LocalSignIn, require_post
from authmw.store import tickets
from authmw.store.engine.database import Connection
from authmw.web import PageRequest, Refusal, Reply
from authmw.web.outcomes import too_many_messages


@dataclass(eq=False, repr=False)
class Links:
    """A link is for an active local account that shares its e-mail address with no other.

    That is checked when it is sent, and again when it is used. Its token is the query's `token`.
    """

    _link: AddressLink
    _context: Context
    _sessions: Sessions
    _tokens: OneTimeTokens
    _account_mail: AccountMail
    _sign_in: LocalSignIn

    @property
    def are_offered(self) -> bool:
        return self._account_mail.has_local_accounts

    def can_reach(self, user: User) -> bool:
        if not user.user_email:  # which would read every other account that has none
            return False
        return self._context.database.read(self._is_sole_owner, user.user_id, user.user_email)

    def send(self, request: PageRequest, address: str) -> None:
        """Queue a link, and never reveal whether an account has the e-mail address.

        Raises AccountError if it is not one. Over a rate limit, the request ends here with 429.
        """
        require_post(request)
        try:
            self._account_mail.request_link(request.info, self._link, deliverable(address))
        except Throttled as error:
            back_url = request.onward("/login")
            refuse = partial(request.responder.refuse, request.info, back_url=back_url)
            raise Refusal(too_many_messages(refuse, request.translator, error)) from None
        flows.keep_destination(request.jar, request.target, self._context.now())

    def find(self, request: PageRequest) -> User | None:
        """Return whom a valid link is for. It stays valid, so that mail scanners do no harm."""
        token = self._token(request)
        if token and token.account and self._context.database.read(self._is_valid, token):
            return self._context.user_row(token.account)
        return None

    def use(self, request: PageRequest) -> User | None:
        """Like `find`, but cancel the link and its account's others. Of parallel uses, one wins."""
        account = self._consume(request)
        return self._context.user_row(account) if account else None

    def sign_in(self, request: PageRequest, *, remember: bool = False) -> Reply | None:
        """Use a valid link to sign in. A revocation that comes meanwhile still holds."""
        if account := self._consume(request):
            return self._sign_in.complete(
                request, Proof(account, LOCAL_METHOD, Origin.LINK), remember
            )
        return None

    def _token(self, request: PageRequest) -> OneTimeToken | None:
        return self._tokens.find(self._link.purpose, request.query.text("token"))

    def _consume(self, request: PageRequest) -> Account | None:
        require_post(request)
        token = self._token(request)
        if token is None or token.account is None:
            return None
        user_id = token.account.user_id
        try:
            with self._sessions.account_transaction(user_id, "") as transaction:
                if not self._is_valid(transaction.connection, token):
                    return None
                consume_for(transaction, token)
                tickets.keep_newest(transaction.connection, user_id, self._link.purpose, 0)
        except StaleCredentials:
            return None
        return transaction.account

    def _is_valid(self, connection: Connection, token: OneTimeToken) -> bool:
        account, address = token.account, token.data["address"]
        return account is not None and self._is_sole_owner(connection, account.user_id, address)

    def _is_sole_owner(self, connection: Connection, user_id: int, address: str) -> bool:
        owner = self._account_mail.sole_owner(connection, address)
        return owner is not None and (owner.user_id, owner.user_email) == (user_id, address)
