"""The form on a user's page that changes their username, e-mail address and display name."""

from dataclasses import dataclass

from authmw.base.records import Account, AccountStatus
from authmw.core.accounts.accounts import require_account
from authmw.core.accounts.addresses import owners_of
from authmw.core.accounts.users import Users
from authmw.core.context import Context
from authmw.core.mail.sender import deliverable
from authmw.web import Reply, UserRequest


@dataclass(eq=False, repr=False)
class DetailsForm:
    _context: Context
    _users: Users

    def values(self, request: UserRequest, account: Account) -> dict[str, object]:
        """Return what the template needs. After a refusal, the form keeps what was typed."""
        fields = _stored(account)
        fields |= {f"was.{name}": value for name, value in fields.items()}
        if request.sent.text("action") == "edit":
            fields = {name: request.sent.text(name) for name in fields}
        read, email = self._context.database.read, account.user_email
        sharing = read(owners_of, email, account.user_id) if email else []
        is_email = "@" in account.username
        shadowed = read(owners_of, account.username, account.user_id) if is_email else []
        others = {"EMAIL_IS_SHARED": sharing, "USERNAME_IS_THEIR_EMAIL": shadowed}
        return {"details": fields, "clashes": {key: one for key, one in others.items() if one}}

    def save(self, request: UserRequest, account: Account) -> Reply:
        """Raises AccountError."""
        sent, user = request.sent, self._context.user_row(account)
        # Only what was edited, or an old tab would undo what the user has changed since.
        edited = {
            name: sent.text(name)
            for name, stored in _stored(account).items()
            if name in sent.fields and sent.text(name) != sent.fields.get(f"was.{name}", stored)
        }
        if edited.get("email", "").strip():
            edited["email"] = deliverable(edited["email"])
        is_changed = self._context.has_effect(self._users.edit, user, **edited)
        notice = "USER_EDITED" if is_changed else "NOTHING_EDITED"
        has_new_email = require_account(self._context, user).user_email != account.user_email
        if has_new_email and account.status is AccountStatus.INVITED:
            notice = "EDITED_INVITE_AGAIN"
        return request.done(notice, f"/admin/users/{account.user_id}")


def _stored(account: Account) -> dict[str, str]:
    return {
        "username": account.username,
        "email": account.user_email,
        "display_name": account.display_name,
    }
