"""People changing their own e-mail address, which a link to the new one confirms."""

from authmw import addresses
from authmw.core import registration, tickets
from authmw.core.context import Context
from authmw.core.ending import Superseded
from authmw.core.events import EventKind
from authmw.core.post import Letter, Post, deliverable, inbox_of, is_deliverable
from authmw.core.reset import Reset
from authmw.core.sessions import Sessions
from authmw.core.tickets import Purpose, Ticket, Tickets
from authmw.core.visitor import Visitor
from authmw.errors import AccountError
from authmw.feature_settings import RegistrationSettings
from authmw.model import LOCAL_METHOD
from authmw.records import Account, Session
from authmw.store import users
from authmw.store.tickets import keep_newest

ROUTE = "/account/email/confirm"
LINK_SECONDS = 60 * 60


class AddressChange:
    def __init__(
        self,
        context: Context,
        settings: RegistrationSettings,
        sessions: Sessions,
        links: Tickets,
        post: Post,
        reset: Reset,
    ) -> None:
        self._context = context
        self._registration = settings
        self._sessions = sessions
        self._tickets = links
        self._post = post
        self._reset = reset

    def is_offered(self, account: Account) -> bool:
        """An outside method would put its own address back."""
        return account.method == LOCAL_METHOD

    def request(self, account: Account, typed: str, visitor: Visitor) -> None:
        """Raises AccountError or Throttled, and neither tells whether the address is in use."""
        address = deliverable(typed)
        if addresses.for_sending(address) == addresses.for_sending(account.user_email):
            raise AccountError("That is your address already.")
        if account.self_registered:
            registration.allowed(self._registration, address)
        url = self._post.link_to(ROUTE, visitor)
        self._post.on_request(
            visitor, inbox_of(address), lambda: self._answer(account, address, url)
        )

    def link(self, user_id: int, token: str) -> Ticket | None:
        """It serves its own user alone, so whoever gets it by a slip of the pen gets nothing."""
        ticket = self._tickets.find(Purpose.ADDRESS, token)
        return ticket if ticket and ticket.account and ticket.account.user_id == user_id else None

    def complete(self, ticket: Ticket, session: Session) -> None:
        """Raises Superseded."""
        if ticket.account is None:
            raise Superseded
        address, user_id = ticket.data["address"], ticket.account.user_id
        with self._sessions.ending(user_id, "") as locked:
            locked.require(session)
            registration.claim_address(locked.connection, address, user_id)
            tickets.spend_on(locked, ticket)
            users.update(locked.connection, user_id, user_email=address)
            # Or links to the old address would work again if it ever came back.
            keep_newest(locked.connection, user_id, Purpose.PASSWORD, 0)
        username, before = locked.account.username, locked.account.user_email
        self._context.report(
            EventKind.EMAIL_CHANGED, locked.account, detail=f"{before} to {address}"
        )
        if is_deliverable(before):
            values = {"username": username, "address": address}
            letter = Letter("EMAIL_CHANGED", before, values, self._context.actor.language)
            self._post.later(lambda: self._post.send(letter))

    def _answer(self, account: Account, address: str, url: str) -> None:
        language = self._context.actor.language
        with self._context.database.reading() as connection:
            owners = registration.owners_of(connection, address, account.user_id)
        for owner in owners:
            self._post.count_in_all("address")
            self._reset.remind(owner)
        if owners:
            return
        self._post.count_in_all("address")
        token = self._tickets.issue(Purpose.ADDRESS, account, {"address": address}, LINK_SECONDS)
        self._post.send(Letter("NEW_ADDRESS", address, {"link": f"{url}?token={token}"}, language))
