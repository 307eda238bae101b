"""An e-mail before it is written, as the outbox stores it. It holds no link and no token."""

import json
from collections.abc import Mapping
from typing import NamedTuple, Self

from authmw.base.errors import Unavailable
from authmw.base.records import Account
from authmw.core.events import Actor, EventKind
from authmw.core.sessions.one_time_tokens import Purpose, is_feature_purpose

NOTICE_SECONDS = 3 * 86400


class Undeliverable(Unavailable):
    """The mail server has refused a message permanently, so it is not tried again."""


class Unconfirmed(Unavailable):
    """The mail server got a whole message and did not answer, so it may have been delivered."""


class About(NamedTuple):
    """The account that an e-mail concerns. A link is sent only while this is unchanged."""

    user_id: int
    credentials_version: int
    user_email: str

    @classmethod
    def of(cls, account: Account) -> Self:
        return cls(account.user_id, account.credentials_version, account.user_email)


class Mail(NamedTuple):
    """Its subject and body have the ids `MAIL_<kind>_SUBJECT` and `MAIL_<kind>`."""

    kind: str
    to: str
    values: Mapping[str, str]
    language: str = ""
    about: About | None = None
    route: str = ""  # for the placeholder {link}
    purpose: str | None = None  # of the link's one-time token, if it needs one
    seconds: float = NOTICE_SECONDS  # how long it is of use, and how long its token then lasts
    event: EventKind | None = None  # reported once it has been sent

    def __repr__(self) -> str:
        return f"Mail({self.kind})"


def packed(mail: Mail, actor: Actor) -> str:
    return json.dumps({"mail": mail._asdict(), "actor": actor._asdict()})


def unpacked(text: str) -> tuple[Mail, Actor]:
    """Ignores the fields that a later release has added."""
    stored = json.loads(text)
    mail = Mail(**{name: one for name, one in stored["mail"].items() if name in Mail._fields})
    mail = mail._replace(
        about=mail.about and About(*mail.about),
        event=mail.event and EventKind(mail.event),
    )
    if mail.purpose and not is_feature_purpose(mail.purpose):
        mail = mail._replace(purpose=Purpose(mail.purpose))
    return mail, Actor(*(stored["actor"][name] for name in Actor._fields))
