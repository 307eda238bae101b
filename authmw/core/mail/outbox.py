"""The outbox: e-mail waits in the database until a worker has sent it, or it is of no more use.

A worker claims a row by moving its due time ahead, and keeps doing so while it sends. If it is
killed, the row falls due again for the others.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from authmw.base import background
from authmw.base.errors import AuthError, Unavailable
from authmw.base.logs import log, logging_outage
from authmw.base.redaction import describe
from authmw.base.signing import digest
from authmw.core import clock
from authmw.core.context import Context
from authmw.core.mail.delivery import Delivery
from authmw.core.mail.message import Mail, Unconfirmed, Undeliverable, packed, unpacked
from authmw.store import outbox
from authmw.store.engine.database import Conflict, Connection
from authmw.store.outbox import Row

# For each kind, so that a flood of sign-ups cannot push out resets or security notices.
MAX_OF_A_KIND = 5000
FIRST_RETRY_SECONDS = 60.0
MAX_RETRY_SECONDS = 3600.0
CLAIM_SECONDS = 180.0
RENEW_SECONDS = 45.0
KEEP_FAILED_SECONDS = 7 * 86400
IDLE_POLL_SECONDS = 30.0
BUSY_POLL_SECONDS = 2.0  # while any mail is waiting

_LATEST_DUE = MAX_RETRY_SECONDS + clock.SKEW_SECONDS  # any later time was written by a fast clock


class Unsent(NamedTuple):
    row: Row  # it has no due time if it has failed
    mail: Mail
    may_retry: bool


class Outbox:
    """`resolve` turns a visitor's request into the messages that answer it."""

    resolve: Callable[[Mail], Sequence[Mail]]

    def __init__(self, context: Context, delivery: Delivery) -> None:
        self._context = context
        self._database = context.database
        self.delivery = delivery
        self._sent: list[int] = []  # whose rows could not be deleted yet
        # Sites that share a database each send their own mail, with their own name and links.
        self._site = digest(context.settings.base_url or context.settings.mail_from)
        self._now = context.clocks.shared
        self._task = background.BackgroundTask("authmw-mail", self._send_due)

    def start(self) -> None:
        """Begin to look for waiting mail, in a server that may yet fork."""
        self._task.follows_forks = True
        is_waiting = self._next_waiting()[0] is not None
        self._task.start(background.SOON_SECONDS if is_waiting else IDLE_POLL_SECONDS)

    def on_first_request(self) -> None:
        """This process is a worker, so it keeps the thread, or starts one if a fork took it."""
        if self._task.follows_forks:
            self._task.follows_forks = False
            self._task.start(background.SOON_SECONDS)

    def flush(self) -> None:
        """Try all mail that is due, with a bounded wait. Only if this process sends any."""
        if self._task.is_running:
            self._task.flush()

    def close(self) -> None:
        was_started, self._task.follows_forks = self._task.follows_forks, False
        if was_started or self._task.is_running:
            self._task.wake()
            self._task.stop()

    def add(self, mail: Mail) -> None:
        """Queue a message. A failure is only logged, since its cause has happened already."""
        with logging_outage("An e-mail was not sent."), suppress(Conflict):  # its user is gone
            self._database.write(self._insert, mail)
            self._task.wake()

    def add_request(self, mail: Mail) -> None:
        """Queue a visitor's request, for `resolve`. Raises Unavailable."""
        with suppress(Conflict):
            self._database.write(self._insert, mail, is_request=True)
            self._task.wake()

    def send_now(self, mail: Mail) -> None:
        """Make the first attempt in this thread.

        Raises Conflict, Undeliverable if the message is given up, or else Unavailable.
        """
        if failure := self._attempt(self._database.write(self._insert, mail, is_claimed=True)):
            raise failure

    def unsent(
        self, limit: int, *, before: int | None = None, user_id: int | None = None
    ) -> list[Unsent]:
        """Return the waiting and failed messages, newest first."""
        with self._database.reading() as connection:
            now = self._now(connection)
            return [
                _unsent(row, now)
                for row in outbox.preceding(connection, before, user_id, limit, now)
            ]

    def counts(self) -> tuple[int, int]:
        """Return how many messages are waiting, and how many have failed."""
        with self._database.reading() as connection:
            now = self._now(connection)
            return outbox.count_waiting(connection, now), outbox.count_failed(connection, now)

    def retry(self, mail_id: int) -> bool:
        with self._database.transaction() as connection:
            is_due = outbox.make_due(connection, mail_id, self._now(connection))
        self._task.wake()
        return is_due

    def remove(self, mail_id: int) -> bool:
        return self._database.write(outbox.delete, mail_id)

    def _insert(
        self,
        connection: Connection,
        mail: Mail,
        *,
        is_request: bool = False,
        is_claimed: bool = False,
        asked_at: float | None = None,
    ) -> Row:
        now, user_id = self._now(connection), mail.about.user_id if mail.about else None
        start = now if asked_at is None else asked_at
        # An account needs only its newest link of a kind, and nobody needs one notice twice.
        topic = [] if mail.purpose and user_id else [mail.to, mail.values]
        row = Row(
            mail_id=0,
            site=self._site,
            kind=mail.kind,
            topic=digest(ascii([self._site, mail.kind, user_id, *topic])),
            user_id=user_id,
            is_request=is_request,
            data=packed(mail, self._context.actor),
            attempts=int(is_claimed),
            error="",
            created_at=start,
            due_at=now + CLAIM_SECONDS if is_claimed else now,
            useful_until=start + mail.seconds,
            expires_at=start + mail.seconds + (0 if is_request else KEEP_FAILED_SECONDS),
        )
        if outbox.make_room(connection, row, MAX_OF_A_KIND):
            log.error(
                "The outbox has %d e-mails of the kind %s, so the oldest was dropped.",
                MAX_OF_A_KIND,
                mail.kind,
            )
        return outbox.insert(connection, row)

    def _next_waiting(self) -> tuple[Row | None, float]:
        with self._database.reading() as connection:
            now = self._now(connection)
            return outbox.next_waiting(connection, self._site, now, now + _LATEST_DUE), now

    def _send_due(self) -> float:
        """Try each row that is due. Return the seconds until the next look."""
        with logging_outage("The outbox could not be read or written."):
            while self._task.is_running and not self._database.is_missing:
                self._delete_sent()
                row, now = self._next_waiting()
                if row is None:
                    break
                if now < (row.due_at or 0) <= now + _LATEST_DUE:
                    return BUSY_POLL_SECONDS
                claimed = self._database.write(outbox.claim, row, now + CLAIM_SECONDS)
                if claimed and (failure := self._attempt(claimed)):
                    log.error("An e-mail was not sent. %s", failure)
        return IDLE_POLL_SECONDS

    def _attempt(self, row: Row) -> Unavailable | None:
        """Act on a claimed row, and return the failure, if any."""
        try:
            mail, actor = unpacked(row.data)
            with self._context.acting(actor), self._renewing_claim(row):
                self._database.write(outbox.delete_older, row)
                if row.is_request:
                    self._database.write(self._replace, row, self.resolve(mail))
                    return None
                self.delivery.send(mail)
        except Exception as error:
            return self._database.write(self._postpone, row, error)
        self._sent.append(row.mail_id)
        with logging_outage("An e-mail was sent, but is still in the outbox."):
            self._delete_sent()
        return None

    def _delete_sent(self) -> None:
        for mail_id in [*self._sent]:
            self.remove(mail_id)
            with suppress(ValueError):  # another thread has done so too
                self._sent.remove(mail_id)

    def _replace(self, connection: Connection, request: Row, answers: Sequence[Mail]) -> None:
        if outbox.delete(connection, request.mail_id):
            for mail in answers:
                self._insert(connection, mail, asked_at=request.created_at)

    def _postpone(self, connection: Connection, row: Row, error: Exception) -> Unavailable:
        now, reason = self._now(connection), describe(error, ())
        stored = reason.encode("ascii", "backslashreplace").decode()  # which every database takes
        delay = retry_delay(row.attempts, row.useful_until - row.created_at)
        is_late = now + delay >= clock.expiry(row.created_at, row.useful_until, now)
        may_have_arrived_twice = isinstance(error, Unconfirmed) and row.error == stored
        is_final = is_late or may_have_arrived_twice or isinstance(error, Undeliverable)
        outbox.update(connection, row, error=stored, due_at=None if is_final else now + delay)
        reason = reason.removesuffix(".")
        if is_final:
            return Undeliverable(f"{reason}. It will not be tried again.")
        return Unavailable(f"{reason}. It will be tried again in {delay / 60:.0f} min.")

    @contextmanager
    def _renewing_claim(self, row: Row) -> Iterator[None]:
        """Keep other workers from a row for as long as a slow mailer takes."""
        is_over = threading.Event()

        def extend(connection: Connection) -> None:
            outbox.update(connection, row, due_at=self._now(connection) + CLAIM_SECONDS)

        def renew() -> None:
            while not is_over.wait(RENEW_SECONDS):
                log.warning(
                    "The mailer is taking a long time, and this process's other e-mail waits."
                )
                with suppress(AuthError):
                    self._database.write(extend)

        thread = threading.Thread(target=renew, name="authmw-mail-claim", daemon=True)
        with suppress(RuntimeError):  # as while the process is ending
            thread.start()
        try:
            yield
        finally:
            is_over.set()
            if thread.ident:
                thread.join()


def _unsent(row: Row, now: float) -> Unsent:
    try:
        mail = unpacked(row.data)[0]
    except (KeyError, TypeError, ValueError):  # listed all the same, so that it can be removed
        mail = Mail(row.kind, "?", {})
    may_retry = bool(row.error) and now < row.useful_until
    return Unsent(row if row.is_waiting(now) else row._replace(due_at=None), mail, may_retry)


def retry_delay(attempts: int, useful_seconds: float) -> float:
    """Double the wait each time, but leave a short-lived message several attempts."""
    doubled: float = FIRST_RETRY_SECONDS * 2 ** min(attempts - 1, 10)
    return min(doubled, MAX_RETRY_SECONDS, useful_seconds / 6)
