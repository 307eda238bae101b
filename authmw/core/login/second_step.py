"""The second step of a sign-in: from a ticket, by way of a factor, to a session."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from authmw.base.model import LOGIN_ERROR_ACTIVE, LOGIN_ERROR_PASSWORD
from authmw.base.records import Account, Factor, Origin, Proof, kinds_among
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.login.completion import Admission, Attempt, Outcome
from authmw.core.login.validator import Vouching
from authmw.core.methods.chain import Lineup
from authmw.core.methods.results import Verdict
from authmw.core.request import Credentials, Visitor
from authmw.core.sessions.one_time_tokens import Purpose, Ticket, Tickets
from authmw.core.sessions.sessions import Sessions
from authmw.core.throttling.throttle import Limit, Throttle, Throttled
from authmw.store.accounts import factors

MAX_ATTEMPTS = 5
# It refuses nobody, but raises the alarm. Counted across tickets, which a guesser can renew.
_SLIPS = Limit("slips at the second step", 4, 86400)

EXPIRED = Verdict(LOGIN_ERROR_PASSWORD, "STEP_EXPIRED")
UNREADABLE = Verdict(LOGIN_ERROR_PASSWORD, "SEED_UNREADABLE")  # the site's fault, and no guess
_SPENT = Verdict(LOGIN_ERROR_PASSWORD, "STEP_SPENT")
_WITHDRAWN = Verdict(LOGIN_ERROR_ACTIVE)


@dataclass(frozen=True, repr=False)
class Step:
    """A visitor whose method has said yes, and who has yet to show a factor."""

    ticket: Ticket
    proof: Proof
    attempt: Attempt
    factors: Sequence[Factor]

    @property
    def account(self) -> Account:
        return self.proof.account

    @property
    def kinds(self) -> set[str]:
        """With none, the visitor must enrol one."""
        return kinds_among(self.factors)


class SecondStep:
    def __init__(
        self,
        context: Context,
        lineup: Lineup,
        sessions: Sessions,
        tickets: Tickets,
        vouching: Vouching,
        admission: Admission,
        throttle: Throttle,
    ) -> None:
        self._context = context
        self._database = context.database
        self._lineup = lineup
        self._sessions = sessions
        self._tickets = tickets
        self._vouching = vouching
        self._admission = admission
        self._throttle = throttle

    def begin(self, proof: Proof, visitor: Visitor, credentials: Credentials) -> Outcome:
        """Ask for the factor of someone whom `autologin` knows."""
        return self._admission.admit(Attempt(visitor, credentials, proof.account.username), proof)

    def pending(self, visitor: Visitor, credentials: Credentials) -> Step | None:
        for token in credentials.step_tokens():
            ticket = self._tickets.find(Purpose.SECOND_STEP, token)
            if ticket and (account := ticket.account):
                held = ticket.data
                proof = Proof(account, held["method"], Origin(held["origin"]), held["data"])
                attempt = Attempt(
                    visitor,
                    credentials,
                    account.username,
                    remember=held["remember"],
                    known_as=held["known_as"],
                )
                with self._database.reading() as connection:
                    own = factors.of_user(connection, account.user_id)
                return Step(ticket, proof, attempt, own)
        return None

    def cancel(self, visitor: Visitor, credentials: Credentials) -> None:
        if step := self.pending(visitor, credentials):
            self._tickets.discard(step.ticket)
        credentials.take_step()

    def answer(self, step: Step, judge: Callable[[], str | Verdict]) -> Outcome:
        """Spend an attempt on `judge`, which returns the kind of factor shown, or a refusal."""
        if refusal := self.withdrawn(step):
            return refusal
        if not self._tickets.count_attempt(step.ticket, MAX_ATTEMPTS):
            return self._close(step, _SPENT)
        try:
            shown = judge()
        except Throttled as error:
            self._drop(step)
            return self._admission.throttled(step.attempt, error)
        if isinstance(shown, Verdict):
            if shown is not UNREADABLE:
                self._count_failure(step)
            if step.ticket.attempts + 1 >= MAX_ATTEMPTS:
                return self._close(step, _SPENT)
            return self._admission.refuse(step.attempt, step.proof.method, shown)
        if not self._tickets.discard(step.ticket):
            return self._close(step, EXPIRED)
        if step.ticket.attempts:  # so these slips were the owner's
            self._throttle.forget(_SLIPS, _slips_key(step))
        return self._admission.admit(step.attempt, step.proof._replace(factor=shown))

    def withdrawn(self, step: Step) -> Outcome | None:
        """Return a refusal if the first step's yes no longer stands. Raises Unavailable."""
        method, visitor = self._lineup.methods.get(step.proof.method), step.attempt.visitor
        draft = self._sessions.draft(step.proof, visitor)
        if method and self._vouching.confirmed(step.account, draft, method, visitor):
            return None
        return self._close(step, _WITHDRAWN)

    def _count_failure(self, step: Step) -> None:
        try:
            self._throttle.count({_SLIPS: _slips_key(step)})
        except Throttled:
            self._context.report(
                EventKind.FACTOR_FAILED,
                step.account,
                method=step.proof.method,
                visitor=step.attempt.visitor,
            )

    def _close(self, step: Step, verdict: Verdict) -> Outcome:
        self._drop(step)
        return self._admission.refuse(step.attempt, step.proof.method, verdict)

    def _drop(self, step: Step) -> None:
        self._tickets.discard(step.ticket)
        step.attempt.credentials.take_step()


def _slips_key(step: Step) -> str:
    """A new password starts a new count."""
    return f"{step.account.user_id} {step.account.credentials_version}"
