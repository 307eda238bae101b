"""Double-submit protection: only one request acts on a form, and repeats get its stored reply.

Each page has one row, for the last form sent from it. The reply's encryption key comes from the
form, which is not stored, so the database and the site's secret together cannot reveal the reply.
"""

import time
import zlib
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from authmw.base.errors import AuthError
from authmw.base.signing import digest
from authmw.core.cleanup import Cleanup
from authmw.core.clock import expiry
from authmw.core.context import Context
from authmw.core.encryption import fernet_for
from authmw.store import submissions
from authmw.store.engine.database import Conflict
from authmw.store.submissions import Row

if TYPE_CHECKING:
    from cryptography.fernet import MultiFernet

CLAIM_SECONDS = 90  # after that, the process that claimed the form is assumed to have died
WAIT_SECONDS = 20
MAX_WAITERS = 4  # each holds a worker or a thread
MAX_REPLY_BYTES = 48_000  # compressed. Encrypted, that is within MySQL's TEXT
_POLL_SECONDS = 0.05


@dataclass(frozen=True, repr=False)
class Form:
    page: str  # its URL and `csrf_token`
    fields: str

    @property
    def row_key(self) -> str:
        return digest(self.page)

    @property
    def cipher(self) -> "MultiFernet":
        return fernet_for("form-reply", [self.page + self.fields])


class InProgress(AuthError):
    """Another request is still processing the same form."""


class Submissions:
    def __init__(self, context: Context, cleanup: Cleanup) -> None:
        self._context = context
        self._database = context.database
        self._cleanup = cleanup

    def claim(self, form: Form) -> Row | None:
        """Return None if this request is to act on the form, or else the first request's row.

        Raises InProgress or Unavailable.
        """
        form_hash, deadline, is_waiting = form.row_key, time.monotonic() + WAIT_SECONDS, False
        while time.monotonic() < deadline:
            row = self._database.read(submissions.find, form_hash)
            if row is None:
                with suppress(Conflict):
                    expires_at = self._context.now() + CLAIM_SECONDS
                    self._database.write(submissions.insert, form_hash, expires_at)
                    return None
            elif self._is_expired(row):
                self.forget(form, row)
            elif row.sealed_reply is not None:
                return row
            elif is_waiting:
                time.sleep(_POLL_SECONDS)
            else:
                with self._database.transaction() as connection:
                    is_waiting = submissions.add_waiter(connection, form_hash, MAX_WAITERS)
                    if not is_waiting and submissions.find(connection, form_hash) == row:
                        break
        raise InProgress

    def reply_in(self, form: Form, row: Row) -> str | None:
        """Decrypt the stored reply. Return None if it is another form's, "" if it was too large."""
        from cryptography.fernet import InvalidToken

        try:
            packed = form.cipher.decrypt(row.sealed_reply or "")
        except InvalidToken:
            return None
        return zlib.decompress(packed).decode() if packed else ""

    def finish(self, form: Form, reply: str, seconds: float) -> None:
        """Store the reply, and keep the form from being processed again for `seconds`."""
        packed = zlib.compress(reply.encode())
        packed = packed if len(packed) <= MAX_REPLY_BYTES else b""
        row = Row(form.cipher.encrypt(packed).decode(), self._context.now() + seconds)
        self._database.write(submissions.finish, form.row_key, row)
        self._cleanup.delete_expired()

    def release(self, form: Form, *, unless_awaited: bool = False) -> bool:
        """Let a claimed form be sent again. Return whether it was released."""
        unchanged = {"waiters": 0} if unless_awaited else {}
        return self._database.write(submissions.delete, form.row_key, **unchanged)

    def forget(self, form: Form, row: Row) -> None:
        """Delete the row, unless another request has claimed the form since the row was read."""
        self._database.write(submissions.delete, form.row_key, expires_at=row.expires_at)

    def _is_expired(self, row: Row) -> bool:
        now, end = self._context.now(), row.expires_at
        # A finished row, like its `csrf_token`, gets no clock correction, or it could act twice.
        return now >= (end if row.sealed_reply else expiry(end - CLAIM_SECONDS, end, now))
