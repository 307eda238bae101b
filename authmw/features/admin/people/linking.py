"""The form on a user's admin page that links the account to another sign-in method."""

import math
from dataclasses import dataclass
from typing import Any

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account
from authmw.core.accounts import administrators
from authmw.core.accounts.accounts import after_transfer
from authmw.core.accounts.users import Users
from authmw.core.context import Context
from authmw.core.encryption import Encryptor
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.method import Method
from authmw.core.sessions.losses import Loss, Losses
from authmw.core.throttling.throttle import Throttled
from authmw.features.admin.methods.trial_login import TrialLogin
from authmw.features.admin.people import shared
from authmw.store.accounts import users
from authmw.web import Reply, UserRequest

_CARRIED = "carried.link"


@dataclass(eq=False, repr=False)
class Linking:
    _context: Context
    _chain: MethodChain
    _users: Users
    _losses: Losses
    _encryptor: Encryptor
    _trial_login: TrialLogin

    def form(self, request: UserRequest, account: Account) -> dict[str, Any]:
        """Return what admin_link.html shows."""
        methods, sent = self._chain.methods, request.sent
        return {
            # The current external method is offered too, as the user's id there may have changed.
            "methods": [name for name in methods if not name == account.method == LOCAL_METHOD],
            "method": sent.text("method"),
            "external_id": sent.text("external_id"),
            "carried": self._carried(request),
        }

    def link(self, request: UserRequest, account: Account) -> Reply:
        """Raises AccountError."""
        is_own = account.user_id == request.user_id
        if request.has_lost_secrets:
            raise AccountError("TYPE_SECRETS_AGAIN")
        method = self._chain.methods.get(request.sent.text("method"))
        if method is None:
            raise AccountError("LINK_CHOOSE_METHOD")
        external_id = _typed_id(request, method)
        after = after_transfer(account, method.name)
        if is_own:
            external_id = self._prevent_admin_lockout(request, after, method, external_id)
        if not request.is_confirmed:
            question = self._question(request, account, after, external_id)
            losses = self._losses.warning(request.translator, Loss.NEW_PASSWORD, account.user_id)
            carried = {_CARRIED: self._carried(request)}
            return request.ask_to_confirm(question, "LINK", losses, keep_form=True, **carried)
        user = self._context.user_row(account)
        changed = self._context.has_effect(self._users.link, user, method.name, external_id)
        if is_own:
            return shared.signed_out(request)
        notice = "LINKED" if changed else "WAS_LINKED"
        return request.done(notice, f"/admin/users/{account.user_id}")

    def _prevent_admin_lockout(
        self, request: UserRequest, after: Account, method: Method, external_id: str | None
    ) -> str | None:
        """Make the last administrator prove that the method accepts them. Return their id there."""
        context, methods = self._context, self._chain.methods
        password = self._password(request)
        can_be_tried = method.takes_password and method.name != LOCAL_METHOD
        was_tried = bool(can_be_tried and password)
        if was_tried:
            external_id = self._proven_id(request, method, password, external_id)
        is_proven = was_tried or method.name == request.session.method == LOCAL_METHOD
        if not administrators.is_active(context, after) or not (is_proven or can_be_tried):
            administrators.require_another(context, methods, after.user_id)
        elif not (is_proven or administrators.another_can_sign_in(context, methods, after.user_id)):
            raise AccountError("LINK_NEEDS_PASSWORD", method=method.name)
        return external_id

    def _proven_id(
        self, request: UserRequest, method: Method, password: str, typed_id: str | None
    ) -> str:
        try:
            tried = self._trial_login.login(method, request.user.username, password, request.info)
        except Throttled as error:
            raise AccountError("TRY_IN_MINUTES", count=math.ceil(error.retry_after / 60)) from None
        # A result with a user_id does not show which external id the link would need.
        if tried.profile is None or tried.user_id is not None:
            raise AccountError("LINK_NOT_ACCEPTED", method=method.name)
        proven = tried.profile.external_id or names.canonical(tried.profile.username)
        if typed_id not in (None, proven):
            raise AccountError("LINK_OTHER_ID", method=method.name, id=proven)
        return proven

    def _question(
        self, request: UserRequest, before: Account, after: Account, known_as: str | None
    ) -> str:
        if after.method == LOCAL_METHOD:
            has_password = self._context.database.read(users.password_hash, before.user_id)
            outcome = "LINK_TO_PASSWORD" if has_password else "LINK_TO_NO_PASSWORD"
        else:
            outcome = "LINK_BY_ID" if known_as else "LINK_BY_NAME"
        lost = sorted(dict(before.memberships).keys() - dict(after.memberships).keys())
        applies = {
            outcome: True,
            "LINK_ADMINISTRATOR": after.is_admin(self._context.settings.admin_group),
            "LINK_SELF_REGISTERED": before.self_registered,
            "LINK_LOSES_GROUPS": bool(lost),
            "LINK_SIGNS_YOU_OUT" if before.user_id == request.user_id else "LINK_SIGNS_OUT": True,
        }
        method = request.responder.method_name(request.info, after.method)
        values = {"name": before.username, "method": method, "id": known_as}
        sentences = (message for message in applies if applies[message])
        values["groups"] = ", ".join(lost)
        return " ".join(request.translator(one, **values) for one in sentences)

    def _password(self, request: UserRequest) -> str:
        token, key = request.sent.text(_CARRIED), _label(request)
        carried = token and self._encryptor.carried(request.user_id, key, token)
        return request.sent.text("link_password") or carried or ""

    def _carried(self, request: UserRequest) -> str:
        password = self._password(request)
        return password and self._encryptor.carry(request.user_id, _label(request), password)


def _label(request: UserRequest) -> str:
    """Bind the encrypted password to one method, so that it is never sent to another."""
    return f"link to {request.sent.text('method')}"


def _typed_id(request: UserRequest, method: Method) -> str | None:
    typed = request.sent.text("external_id").strip()
    if typed and method.name == LOCAL_METHOD:
        raise AccountError("LINK_TAKES_NO_ID")
    if not (typed or method.links_by_name):
        raise AccountError("LINK_NEEDS_ID", method=method.name)
    return names.external_id(typed) if typed else None
