"""Telling people by mail when their way of signing in has changed."""

from authmw.core.accounts import find_account
from authmw.core.context import Context
from authmw.core.events import Event, EventKind
from authmw.core.post import Letter, Post, is_deliverable

_TOLD = (
    EventKind.PASSWORD_CHANGED,
    EventKind.FACTOR_ADDED,
    EventKind.FACTOR_REMOVED,
    EventKind.FACTORS_CLEARED,
    EventKind.RECOVERY_CODE_USED,
    EventKind.TOKEN_ADDED,
    EventKind.USER_ACTIVATED,
)


class Notices:
    def __init__(self, context: Context, post: Post) -> None:
        self._context = context
        self._post = post

    def on_event(self, event: Event) -> None:
        # Looked up now, since whoever made the change may change the address next.
        account = find_account(self._context, event.username) if event.kind in _TOLD else None
        if account is None or not is_deliverable(account.user_email):
            return
        if event.kind is EventKind.USER_ACTIVATED and not account.self_registered:
            return
        actor = self._context.actor
        language = actor.language if actor.name in ("", account.username) else ""
        letter = Letter(
            event.kind.name, account.user_email, {"username": account.username}, language
        )
        self._post.later(lambda: self._post.send(letter))
