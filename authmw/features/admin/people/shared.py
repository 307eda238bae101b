"""Helpers for the admin pages of users, groups and sessions: search, paging and invitations."""

from typing import Any

from authmw.base.errors import AccountError, Unavailable
from authmw.base.logs import log
from authmw.base.model import MAX_NAME_LENGTH
from authmw.base.records import Account
from authmw.core.accounts.groups import Groups
from authmw.core.mail.account_mail import AccountMail
from authmw.features.admin.people.listings import Listing
from authmw.web import HttpError, Reply, UserRequest
from authmw.web.forms.parsing import read_id

SUGGESTED_GROUPS = 200


def query_fields(request: UserRequest, *fields: str) -> dict[str, str]:
    """Return fields of the query, none of which can be longer than a name."""
    asked = {name: request.query.text(name) for name in fields}
    if any(len(text) > MAX_NAME_LENGTH for text in asked.values()):
        raise HttpError(400, "SEARCH_TOO_LONG")
    return asked


def after_id(request: UserRequest) -> int | None:
    """Return where a page starts, in a listing that is ordered by id."""
    return read_id(request.query.text("after"))


def paging(
    request: UserRequest, listing: Listing[Any], route: str, **filters: str
) -> dict[str, Any]:
    """Return what a template needs to show a listing and its pager."""
    return {
        "entries": listing.entries,
        "first_url": request.query.text("after") and request.url(route, **filters),
        "next_url": listing.next_after and request.url(route, **filters, after=listing.next_after),
    }


def send_invitation(mail: AccountMail, request: UserRequest, account: Account) -> bool:
    """Send an invitation, and tell whether the mail server took it. Raises AccountError."""
    try:
        mail.invite(account, request.info)
    except Unavailable as error:
        log.error("An invitation was not sent. %s", error)
        return False
    return True


def ask_if_a_list(groups: Groups, request: UserRequest, name: str, button: str) -> Reply | None:
    """Ask to confirm a group name that looks like a list. It is not refused: commas are valid."""
    if request.is_confirmed or not groups.is_likely_a_list(name):
        return None
    question = request.translator("CONFIRM_ONE_GROUP", name=name)
    return request.ask_to_confirm(question, button, keep_form=True)


def explained(request: UserRequest, error: AccountError) -> str:
    """Translate an error, with the methods' display names. Commands show their internal names."""
    plain = {
        key: request.responder.method_name(request.info, str(value))
        for key, value in error.values.items()
        if key in ("method", "local")
    }
    return request.translator(error.template, **error.values | plain)


def signed_out(request: UserRequest) -> Reply:
    return Reply.redirect(303, request.url("/login"))
