"""Self-registration (sign-up) of local accounts.

The e-mail address is confirmed first, and the username and password are chosen at its link. So an
unconfirmed registration reserves nothing, and nobody can set a password for another's address.
"""

from dataclasses import dataclass, replace

from authmw.base import emails, names
from authmw.base.errors import AccountError
from authmw.base.logs import log
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account, Proof
from authmw.core.accounts.accounts import check_new_password, insert_local
from authmw.core.accounts.addresses import allowed, claim_address, owners_of
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.login.completion import Attempt, LoginCompletion, Outcome
from authmw.core.mail.account_mail import AccountMail, AddressLink
from authmw.core.mail.message import About, Mail
from authmw.core.mail.outbox import Outbox
from authmw.core.mail.sender import deliverable, is_deliverable
from authmw.core.methods.chain import MethodChain
from authmw.core.request import RequestInfo
from authmw.core.sessions import one_time_tokens
from authmw.core.sessions.one_time_tokens import OneTimeToken, OneTimeTokens, Purpose
from authmw.core.sessions.transaction import StaleCredentials
from authmw.features.registration import RegistrationSettings
from authmw.store.accounts import deleted_names, users
from authmw.store.engine.database import Conflict

ROUTE = "/register"
LINK_SECONDS = 86400
MAX_ATTEMPTS = 10  # per link, since each attempt reveals whether a username is taken
MAX_APPROVERS = 10
_LINK = AddressLink("REGISTRATION", ROUTE, Purpose.REGISTRATION, LINK_SECONDS)


@dataclass(eq=False, repr=False)
class Registration:
    _context: Context
    settings: RegistrationSettings
    _chain: MethodChain
    _links: OneTimeTokens
    _outbox: Outbox
    _account_mail: AccountMail
    _completion: LoginCompletion

    @property
    def is_offered(self) -> bool:
        return LOCAL_METHOD in self._chain.methods

    def request(self, typed: str, request: RequestInfo) -> None:
        """Raises AccountError or Throttled. Neither reveals if the e-mail address is in use."""
        address = allowed(self.settings.allowed_domains, deliverable(typed))
        self._account_mail.confirm_address(request, _LINK, address)

    def link(self, token: str) -> OneTimeToken | None:
        """Look up a link's token without invalidating it, so that mail scanners do no harm."""
        link = self._links.find(Purpose.REGISTRATION, token)
        if link is None or link.attempts >= MAX_ATTEMPTS:
            return None
        with self._context.database.reading() as connection:
            return None if owners_of(connection, link.data["address"]) else link

    def complete(self, link: OneTimeToken, attempt: Attempt, display_name: str) -> Outcome | None:
        """Create the account and sign in. Return None if it awaits approval.

        Raises AccountError or StaleCredentials.
        """
        address = allowed(self.settings.allowed_domains, link.data["address"])
        username = names.new_username(attempt.username)
        display_name = names.display_name(display_name)
        if self._context.settings.login_by_email and _is_other_email_address(username, address):
            raise AccountError("A username may be your own e-mail address, but no other.")
        check_new_password(self._context.settings, attempt.password, username, address)
        if not self._links.count_attempt(link, MAX_ATTEMPTS):
            raise StaleCredentials
        hashed = self._context.hasher.hash(attempt.password)
        account = self._create(link, username, display_name, hashed)
        self._context.report(EventKind.USER_ADDED, account, detail="registered")
        if not account.active:
            self._account_mail.warn_of_mount(attempt.request)
            self._notify_administrators(account)
            return None
        attempt = replace(attempt, known_as=names.canonical(username))
        return self._completion.complete(attempt, Proof(account, LOCAL_METHOD))

    def _create(self, link: OneTimeToken, username: str, display_name: str, hashed: str) -> Account:
        address = link.data["address"]
        try:
            with self._context.database.transaction() as connection:
                claim_address(connection, address)
                one_time_tokens.consume(connection, link)
                user_id = insert_local(
                    connection,
                    username,
                    user_email=address,
                    display_name=display_name,
                    password_hash=hashed,
                    active=not self.settings.approval,
                    awaits_approval=self.settings.approval,
                    self_registered=True,
                    created_at=self._context.now(),
                )
                if deleted_names.is_reserved(connection, names.canonical(username)):
                    raise Conflict  # gives the same error as a name in use
                if account := users.by_id(connection, user_id):
                    return account
                raise StaleCredentials
        except Conflict:
            raise AccountError("The name {name!r} is taken.", name=username) from None

    def _notify_administrators(self, account: Account) -> None:
        recipients, route = approvers(self._context), f"/admin/users/{account.user_id}"
        if not recipients:
            log.warning(
                "A sign-up awaits approval at %s, and no administrator was told, because no "
                "active administrator has an e-mail address that mail can be sent to.",
                self._context.public_url(None, route),
            )
        # Leave out the username: a stranger chose it, and could have put a link in it.
        values, about = {"address": account.user_email}, About.of(account)
        for address in recipients:
            self._outbox.add(Mail("APPROVAL", address, values, about=about, route=route))


def approvers(context: Context) -> list[str]:
    """Return the e-mail addresses of the administrators who are notified of a registration."""
    administering = users.administering(context.settings.admin_group)
    conditions = (users.MAY_SIGN_IN, users.HAS_EMAIL, administering)
    found = context.database.read(users.following, "", MAX_APPROVERS, *conditions)
    return list(filter(is_deliverable, dict.fromkeys(one.user_email for one in found)))


def _is_other_email_address(username: str, own: str) -> bool:
    """A username wins at sign-in, so this would lock the address's owner out of using it."""
    name_key = names.canonical(username)
    is_email = "@" in name_key and "." in (emails.domain_of(name_key) or "")
    return is_email and emails.key(username) != emails.key(own)
