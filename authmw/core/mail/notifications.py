"""Security notifications: e-mailing users when their credentials change or seem to be stolen."""

from contextlib import suppress

from authmw.core.accounts.accounts import account_by_id
from authmw.core.context import Context
from authmw.core.events import Event, EventKind
from authmw.core.mail.message import About, Mail
from authmw.core.mail.outbox import Outbox
from authmw.core.mail.sender import is_deliverable
from authmw.core.throttling.throttle import Limit, Throttle, Throttled

_CHANGES = (
    EventKind.PASSWORD_CHANGED,
    EventKind.FACTOR_ADDED,
    EventKind.FACTOR_REMOVED,
    EventKind.FACTORS_CLEARED,
    EventKind.RECOVERY_CODE_USED,
    EventKind.TOKEN_ADDED,
    EventKind.USER_ACTIVATED,
)
# An attacker can trigger these, so they are rate-limited and ignore the request's language.
_WARNINGS = (EventKind.KEY_REUSED, EventKind.FACTOR_FAILED)
_ONE_WARNING = Limit("warnings by mail", 1, 60 * 60)


class Notifications:
    def __init__(self, context: Context, outbox: Outbox, throttle: Throttle) -> None:
        self._context = context
        self._outbox = outbox
        self._throttle = throttle

    def on_event(self, event: Event) -> None:
        if event.kind not in (*_CHANGES, *_WARNINGS) or event.user_id is None:
            return
        # Looked up now, since whoever made the change may change the e-mail address next.
        account = account_by_id(self._context, event.user_id)
        if account is None or not is_deliverable(account.user_email):
            return
        if event.kind is EventKind.USER_ACTIVATED and not account.self_registered:
            return
        values, about = {"username": account.username}, About.of(account)
        mail = Mail(event.kind.name, account.user_email, values, about=about)
        if event.kind in _WARNINGS:
            with suppress(Throttled):
                self._throttle.count({_ONE_WARNING: f"{mail.kind} {account.user_id}"})
                self._outbox.add(mail)
            return
        actor = self._context.actor
        language = actor.language if actor.name in ("", account.username) else ""
        self._outbox.add(mail._replace(language=language))
