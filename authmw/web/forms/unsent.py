"""Saving an interrupted form in an encrypted cookie while its user signs in again.

Several tabs may wait at once, so the cookie holds several forms, newest first.
"""

import json
from collections.abc import Mapping

from authmw.base.signing import digest
from authmw.core.cookies import Jar
from authmw.core.encryption import Encryptor
from authmw.core.request import RequestInfo

KEPT_SECONDS = 86400
MAX_LENGTH = 1500  # of one form, as JSON. Encrypted, that is within MAX_COOKIE_BYTES
MAX_COOKIE_BYTES = 2400
_COOKIE = "unsent"


class UnsentForms:
    def __init__(self, encryptor: Encryptor) -> None:
        self._encryptor = encryptor

    def keep(self, info: RequestInfo, jar: Jar, user_id: int, fields: Mapping[str, str]) -> None:
        """Save a form. One that is too large is saved empty, to show that it was not processed."""
        text = json.dumps(fields)
        text = text if len(json.dumps(text)) <= MAX_LENGTH else "{}"
        held = self._saved_forms(info, jar, user_id)
        others = [one for one, decrypted in held.items() if not _is_replaced(decrypted, text)]
        kept = [self._encryptor.carry(user_id, _key(info), text), *others]
        while len(kept) > 1 and len(":".join(kept)) > MAX_COOKIE_BYTES:
            kept.pop()
        jar.set_note(_COOKIE, ":".join(kept))

    def take(self, info: RequestInfo, jar: Jar, user_id: int) -> dict[str, str] | None:
        """Remove and return the fields that this user sent to this page."""
        held = self._saved_forms(info, jar, user_id)
        if not (text := next(filter(None, held.values()), None)):
            return None
        jar.set_note(_COOKIE, ":".join(one for one, decrypted in held.items() if decrypted != text))
        return dict(json.loads(text))

    def _saved_forms(self, info: RequestInfo, jar: Jar, user_id: int) -> dict[str, str | None]:
        """Map each encrypted form to its text, if it is this user's form for this page."""
        return {
            one: self._encryptor.carried(user_id, _key(info), one, KEPT_SECONDS)
            for one in filter(None, jar.note(_COOKIE).split(":"))
        }


def discard_unsent_forms(jar: Jar) -> None:
    jar.set_note(_COOKIE, "")


def _is_replaced(earlier: str | None, text: str) -> bool:
    """A form replaces an earlier one, unless they are different actions, like two revocations."""
    if earlier is None:
        return False
    return earlier == text or any("action" not in json.loads(one) for one in (earlier, text))


def _key(info: RequestInfo) -> str:
    return f"unsent form {digest(ascii(info.path))}"
