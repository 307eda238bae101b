"""`/admin/users/<id>`: managing one user. Changes go by id, since a name may be reused."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD, USER_FOUNDER, USER_NORMAL, User
from authmw.base.records import Account
from authmw.core.accounts import administrators
from authmw.core.accounts.accounts import account_by_id, granting_methods, outside_owner
from authmw.core.accounts.groups import Groups
from authmw.core.accounts.users import Users
from authmw.core.context import Context
from authmw.core.login.api_tokens import ApiTokens
from authmw.core.login.factors import Factors
from authmw.core.mail.account_mail import AccountMail
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.method import throttled_name
from authmw.core.sessions.devices import Devices, device_id
from authmw.core.sessions.losses import Loss, Losses
from authmw.core.throttling.throttle import Throttle
from authmw.features.admin.people import shared
from authmw.features.admin.people.details import DetailsForm
from authmw.features.admin.people.linking import Linking
from authmw.features.admin.people.listings import Listings
from authmw.store.accounts import listing
from authmw.web import HttpError, Reply, Slot, UserRequest
from authmw.web.forms.parsing import read_id
from authmw.web.router import last_segment

Change = Callable[[User], None]


@dataclass(eq=False, repr=False)
class UserPage:
    _context: Context
    _chain: MethodChain
    _users: Users
    _groups: Groups
    _devices: Devices
    _throttle: Throttle
    _factors: Factors
    _tokens: ApiTokens
    _losses: Losses
    _account_mail: AccountMail
    _listings: Listings
    _linking: Linking
    _details: DetailsForm
    _slot: Slot

    def __post_init__(self) -> None:
        users = self._users
        self._actions: dict[str, Callable[[UserRequest, Account], Reply]] = {
            "activate": self._activate,
            "promote": partial(self._apply, users.promote, "PROMOTED", "WAS_PROMOTED"),
            "unlock": partial(self._apply, users.unlock, "UNLOCKED", "NOTHING_TO_UNLOCK"),
            "deactivate": self._deactivate,
            "delete": self._delete,
            "demote": self._demote,
            "join": self._join,
            "leave": self._leave,
            "set_password": self._set_password,
            "end_device": self._end_device,
            "end_devices": self._end_devices,
            "clear_factors": self._clear_factors,
            "revoke_token": self._revoke_token,
            "invite": self._invite,
            "link": self._link,
            "edit": self._details.save,
        }

    def show(self, request: UserRequest, status: int = 200, error: str = "") -> Reply:
        account, methods = self._account(request), self._chain.methods
        person = self._context.user_row(account)
        name_key = throttled_name(methods.values(), account.username)
        return request.page(
            "admin_user.html",
            status,
            error=error,
            account=account,
            person=person,
            is_founder=account.user_type == USER_FOUNDER,
            is_local=not outside_owner(account, methods),
            memberships={name: granting_methods(account, name, methods) for name in person.groups},
            permissions=self._permissions(person),
            group_sizes=self._groups.sizes(person.groups),
            group_names=self._listings.group_names(shared.SUGGESTED_GROUPS),
            typed_group=request.sent.text("group") if request.sent.text("action") == "join" else "",
            devices=self._devices.of_user(account.user_id),
            current=device_id(request.session),
            wrong_guesses=self._throttle.failed_attempts(name_key),
            factors=self._factors.of_user(account.user_id),
            tokens=[token for _, token in self._tokens.live(account.user_id)],
            link=self._linking.form(request, account),
            db_is_used=LOCAL_METHOD in methods,
            losses=self._warning(request, Loss.NEW_PASSWORD, account),
            may_invite=self._account_mail.may_invite(account),
            last_sign_in_at=self._context.database.read(listing.last_sign_in, account.user_id),
            **self._details.values(request, account),
            **self._slot.values(request, account),
        )

    def _permissions(self, person: User) -> dict[str, list[str]] | None:
        """Return the groups that give the user each permission, or None if the site has none."""
        declared = self._context.settings.permission
        held = {name: sorted({*declared[name]} & {*person.groups}) for name in person.permissions}
        return held if declared else None

    def submit(self, request: UserRequest) -> Reply:
        account, act = self._account(request), request.action(self._actions)
        try:
            return act(request, account)
        except AccountError as error:
            return self.show(request, 400, shared.explained(request, error))

    def _apply(
        self, change: Change, notice: str, unchanged: str, request: UserRequest, account: Account
    ) -> Reply:
        """`unchanged` is the notice for when there was nothing to do, as from a stale tab."""
        changed = self._context.has_effect(change, self._context.user_row(account))
        return _done(request, notice if changed else unchanged, account)

    def _activate(self, request: UserRequest, account: Account) -> Reply:
        if request.sent.flag("approving"):  # someone else may have turned them down since
            return self._apply(
                self._users.approve, "USER_ACTIVATED", "WAS_DECIDED", request, account
            )
        return self._apply(self._users.activate, "USER_ACTIVATED", "WAS_ACTIVE", request, account)

    def _deactivate(self, request: UserRequest, account: Account) -> Reply:
        losses = self._warning(request, Loss.EVERYTHING, account)
        if _is_own(request, account) and not self._may_step_down(request):
            return request.ask_to_confirm("CONFIRM_DEACTIVATE_SELF", "DEACTIVATE", losses)
        if losses and not request.is_confirmed:
            question = request.translator("CONFIRM_DEACTIVATE", name=account.username)
            return request.ask_to_confirm(question, "DEACTIVATE", losses)
        deactivate = self._users.deactivate
        reply = self._apply(deactivate, "USER_DEACTIVATED", "WAS_INACTIVE", request, account)
        return shared.signed_out(request) if _is_own(request, account) else reply

    def _delete(self, request: UserRequest, account: Account) -> Reply:
        losses = self._warning(request, Loss.DELETION, account)
        if _is_own(request, account) and not self._may_step_down(request):
            return request.ask_to_confirm("CONFIRM_DELETE_SELF", "DELETE_USER", losses)
        if not request.is_confirmed:
            question = request.translator("CONFIRM_DELETE_USER", name=account.username)
            return request.ask_to_confirm(question, "DELETE_USER", losses)
        self._users.delete(self._context.user_row(account))
        if _is_own(request, account):
            return shared.signed_out(request)
        return request.done("USER_DELETED", "/admin/users")

    def _demote(self, request: UserRequest, account: Account) -> Reply:
        after = account._replace(user_type=USER_NORMAL)
        notice = "DEMOTED_BUT_IN_GROUP" if self._context.user_row(after).is_admin else "DEMOTED"
        return self._restrict(request, after, self._users.demote, "DEMOTE", notice)

    def _join(self, request: UserRequest, account: Account) -> Reply:
        group = request.sent.text("group")
        if request.is_cancelled:
            return self.show(request)
        if question := shared.ask_if_a_list(self._groups, request, group, "JOIN"):
            return question
        # A typing error in the name creates a new group, so the notice says when one is new.
        notice = "JOINED" if self._groups.exists(group) else "JOINED_NEW_GROUP"
        if names.group_name(group) in self._context.user_row(account).groups:
            notice = "JOINED_BY_HAND_TOO"
        join = partial(self._users.add_to_group, group=group)
        return self._apply(join, notice, "WAS_IN_GROUP", request, account)

    def _leave(self, request: UserRequest, account: Account) -> Reply:
        group = names.group_name(request.sent.text("group"))
        kept = tuple(one for one in account.memberships if one.group_name != group)
        leave = partial(self._users.remove_from_group, group=group)
        return self._restrict(request, account._replace(memberships=kept), leave, "LEAVE", "LEFT")

    def _set_password(self, request: UserRequest, account: Account) -> Reply:
        # The account page asks for the old password, and keeps the session.
        if _is_own(request, account):
            return self.show(request, 400, request.translator("OWN_PASSWORD_ELSEWHERE"))
        if request.has_lost_secrets:
            return self.show(request, 400, request.translator("TYPE_SECRETS_AGAIN"))
        self._users.set_password(self._context.user_row(account), request.new_password())
        return _done(request, "PASSWORD_SET", account)

    def _end_device(self, request: UserRequest, account: Account) -> Reply:
        chosen = request.sent.text("device")
        is_this_one = _is_own(request, account) and chosen == device_id(request.session)
        if is_this_one and not request.is_confirmed:
            return request.ask_to_confirm("CONFIRM_END_OWN", "SIGN_OUT")
        ended = self._devices.end(account.user_id, chosen)
        notice = "DEVICE_ENDED" if ended else "NO_SUCH_DEVICE"
        return shared.signed_out(request) if is_this_one else _done(request, notice, account)

    def _end_devices(self, request: UserRequest, account: Account) -> Reply:
        losses, is_own = self._warning(request, Loss.EVERYTHING, account), _is_own(request, account)
        if is_own and not request.is_confirmed:
            return request.ask_to_confirm("CONFIRM_END_OWN", "END_DEVICES", losses)
        if losses and not request.is_confirmed:
            question = request.translator("CONFIRM_END_DEVICES", name=account.username)
            return request.ask_to_confirm(question, "END_DEVICES", losses)
        notice = "DEVICES_ENDED" if self._devices.of_user(account.user_id) else "NO_DEVICES"
        self._users.end_sessions(self._context.user_row(account))
        return shared.signed_out(request) if is_own else _done(request, notice, account)

    def _clear_factors(self, request: UserRequest, account: Account) -> Reply:
        if not request.is_confirmed:
            question = request.translator("CONFIRM_CLEAR_FACTORS", name=account.username)
            losses = self._warning(request, Loss.EVERYTHING, account)
            return request.ask_to_confirm(question, "CLEAR_FACTORS", losses)
        self._users.clear_factors(self._context.user_row(account))
        reply = _done(request, "FACTORS_CLEARED", account)
        return shared.signed_out(request) if _is_own(request, account) else reply

    def _revoke_token(self, request: UserRequest, account: Account) -> Reply:
        token_id = read_id(request.sent.text("token"))
        if not (token_id and self._tokens.revoke(token_id, account.user_id)):
            return self.show(request, 404, request.translator("TOKEN_IS_GONE"))
        return _done(request, "TOKEN_REVOKED", account)

    def _invite(self, request: UserRequest, account: Account) -> Reply:
        if shared.send_invitation(self._account_mail, request, account):
            return _done(request, "INVITED", account)
        return self.show(request, 503, request.translator("INVITATION_FAILED"))

    def _link(self, request: UserRequest, account: Account) -> Reply:
        return self.show(request) if request.is_cancelled else self._linking.link(request, account)

    def _restrict(
        self, request: UserRequest, after: Account, change: Change, button: str, notice: str
    ) -> Reply:
        """Make a change that results in `after`. Ask first if it ends one's own admin rights."""
        steps_down = _is_own(request, after) and not administrators.is_active(self._context, after)
        if steps_down and not self._may_step_down(request):
            return request.ask_to_confirm("CONFIRM_STEP_DOWN", button)
        change(self._context.user_row(after))
        if steps_down:
            return request.done("STEPPED_DOWN", "/account")
        return _done(request, notice, after)

    def _warning(self, request: UserRequest, at_stake: Loss, account: Account) -> str:
        return self._losses.warning(request.translator, at_stake, account.user_id)

    def _may_step_down(self, request: UserRequest) -> bool:
        """Return whether it is confirmed. For the last administrator, raise AccountError first."""
        administrators.require_another(self._context, self._chain.methods, request.user_id)
        return request.is_confirmed

    def _account(self, request: UserRequest) -> Account:
        user_id = read_id(last_segment(request.info))
        account = None if user_id is None else account_by_id(self._context, user_id)
        if account is None:
            raise HttpError(404, "NO_SUCH_USER")
        return account


def _is_own(request: UserRequest, account: Account) -> bool:
    return account.user_id == request.user_id


def _done(request: UserRequest, notice: str, account: Account) -> Reply:
    return request.done(notice, f"/admin/users/{account.user_id}")
