"""`/admin/users/<id>`: managing one user. Changes go by id, since a name may be reused."""

from collections.abc import Callable
from functools import partial

from authmw.app.build import Core
from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD, USER_FOUNDER, USER_NORMAL, User
from authmw.base.records import Account
from authmw.core.accounts import administrators
from authmw.core.accounts.accounts import account_by_id, granting_methods
from authmw.core.accounts.ownership import outside_owner
from authmw.core.methods.method import guessed_name
from authmw.core.sessions.devices import device_id
from authmw.core.sessions.losses import Loss
from authmw.features.admin.people import shared
from authmw.features.admin.people.linking import Linking
from authmw.features.admin.people.listings import Roster
from authmw.web.forms.parsing import read_id
from authmw.web.guard import Visit
from authmw.web.reply import Refusal, Reply
from authmw.web.router import last_segment


class UserPage:
    def __init__(self, core: Core, roster: Roster) -> None:
        self._core = core
        self._context = core.context
        self._users = core.users
        self._roster = roster
        self._linking = Linking(core, self.show)
        self._actions: dict[str, Callable[[Visit, Account], Reply]] = {
            "activate": partial(self._apply, core.users.activate, "USER_ACTIVATED", "WAS_ACTIVE"),
            "promote": partial(self._apply, core.users.promote, "PROMOTED", "WAS_PROMOTED"),
            "unlock": partial(self._apply, core.users.unlock, "UNLOCKED", "NOTHING_TO_UNLOCK"),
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
            "link": self._linking.submit,
        }

    def show(self, visit: Visit, status: int = 200, error: str = "") -> Reply:
        account, methods = self._account(visit), self._core.lineup.methods
        person = self._as_user(account)
        return visit.page(
            "admin_user.html",
            status,
            error=error,
            account=account,
            person=person,
            is_founder=account.user_type == USER_FOUNDER,
            is_local=not outside_owner(account, methods),
            admin_group=self._core.settings.admin_group,
            memberships={name: granting_methods(account, name, methods) for name in person.groups},
            group_sizes=self._core.groups.sizes(person.groups),
            group_names=self._roster.group_names(shared.SUGGESTED_GROUPS),
            typed_group=visit.sent.text("group") if visit.sent.text("action") == "join" else "",
            devices=self._core.devices.of_user(account.user_id),
            current=device_id(visit.session),
            wrong_guesses=self._core.throttle.wrong_guesses(
                guessed_name(methods.values(), account.username)
            ),
            min_length=self._core.settings.password_min_length,
            factors=self._core.factors.of_user(account.user_id),
            tokens=[token for _, token in self._core.tokens.live(account.user_id)],
            link=self._linking.form(visit, account),
            db_is_used=LOCAL_METHOD in methods,
            losses=self._losses(visit, Loss.NEW_PASSWORD, account),
            may_invite=self._core.reset.may_invite(account),
        )

    def submit(self, visit: Visit) -> Reply:
        account, act = self._account(visit), self._actions.get(visit.sent.text("action"))
        if act is None:
            raise Refusal(400, "BAD_REQUEST")
        try:
            return act(visit, account)
        except AccountError as error:
            return self.show(visit, 400, _explained(visit, error))

    def _apply(
        self,
        change: Callable[[User], None],
        notice: str,
        unchanged: str,
        visit: Visit,
        account: Account,
    ) -> Reply:
        """`unchanged` is the notice for when there was nothing to do, as from a stale tab."""
        changed = self._context.has_effect(change, self._as_user(account))
        return _done(visit, notice if changed else unchanged, account)

    def _deactivate(self, visit: Visit, account: Account) -> Reply:
        losses = self._losses(visit, Loss.EVERYTHING, account)
        if _is_own(visit, account) and not self._may_step_down(visit):
            return visit.ask_to_confirm("CONFIRM_DEACTIVATE_SELF", "DEACTIVATE", losses)
        if losses and not visit.is_confirmed:
            question = visit.words("CONFIRM_DEACTIVATE", name=account.username)
            return visit.ask_to_confirm(question, "DEACTIVATE", losses)
        reply = self._apply(
            self._users.deactivate, "USER_DEACTIVATED", "WAS_INACTIVE", visit, account
        )
        return shared.signed_out(visit) if _is_own(visit, account) else reply

    def _delete(self, visit: Visit, account: Account) -> Reply:
        losses = self._losses(visit, Loss.DELETION, account)
        if _is_own(visit, account) and not self._may_step_down(visit):
            return visit.ask_to_confirm("CONFIRM_DELETE_SELF", "DELETE_USER", losses)
        if not visit.is_confirmed:
            question = visit.words("CONFIRM_DELETE_USER", name=account.username)
            return visit.ask_to_confirm(question, "DELETE_USER", losses)
        self._users.delete(self._as_user(account))
        if _is_own(visit, account):
            return shared.signed_out(visit)
        return visit.done("USER_DELETED", "/admin/users")

    def _demote(self, visit: Visit, account: Account) -> Reply:
        after = account._replace(user_type=USER_NORMAL)
        notice = "DEMOTED_BUT_IN_GROUP" if self._as_user(after).is_admin else "DEMOTED"
        return self._restrict(visit, after, self._users.demote, "DEMOTE", notice)

    def _join(self, visit: Visit, account: Account) -> Reply:
        group = visit.sent.text("group")
        if visit.is_cancelled:
            return self.show(visit)
        if question := shared.ask_if_a_list(self._core.groups, visit, group, "JOIN"):
            return question
        # A typing error in the name creates a new group, so the notice says when one is new.
        notice = "JOINED" if self._core.groups.exists(group) else "JOINED_NEW_GROUP"
        if names.group_name(group) in self._as_user(account).groups:
            notice = "JOINED_BY_HAND_TOO"
        join = partial(self._users.add_to_group, group=group)
        return self._apply(join, notice, "WAS_IN_GROUP", visit, account)

    def _leave(self, visit: Visit, account: Account) -> Reply:
        group = names.group_name(visit.sent.text("group"))
        kept = tuple(one for one in account.memberships if one.group_name != group)
        leave = partial(self._users.remove_from_group, group=group)
        return self._restrict(visit, account._replace(memberships=kept), leave, "LEAVE", "LEFT")

    def _set_password(self, visit: Visit, account: Account) -> Reply:
        if _is_own(visit, account):  # the account page asks for the old one, and keeps the session
            return self.show(visit, 400, visit.words("OWN_PASSWORD_ELSEWHERE"))
        if visit.has_lost_secrets:
            return self.show(visit, 400, visit.words("TYPE_SECRETS_AGAIN"))
        self._users.set_password(self._as_user(account), visit.new_password())
        return _done(visit, "PASSWORD_SET", account)

    def _end_device(self, visit: Visit, account: Account) -> Reply:
        chosen = visit.sent.text("device")
        is_this_one = _is_own(visit, account) and chosen == device_id(visit.session)
        if is_this_one and not visit.is_confirmed:
            return visit.ask_to_confirm("CONFIRM_END_OWN", "SIGN_OUT")
        ended = self._core.devices.end(account.user_id, chosen)
        notice = "DEVICE_ENDED" if ended else "NO_SUCH_DEVICE"
        return shared.signed_out(visit) if is_this_one else _done(visit, notice, account)

    def _end_devices(self, visit: Visit, account: Account) -> Reply:
        losses, is_own = self._losses(visit, Loss.EVERYTHING, account), _is_own(visit, account)
        if is_own and not visit.is_confirmed:
            return visit.ask_to_confirm("CONFIRM_END_OWN", "END_DEVICES", losses)
        if losses and not visit.is_confirmed:
            question = visit.words("CONFIRM_END_DEVICES", name=account.username)
            return visit.ask_to_confirm(question, "END_DEVICES", losses)
        notice = "DEVICES_ENDED" if self._core.devices.of_user(account.user_id) else "NO_DEVICES"
        self._users.end_sessions(self._as_user(account))
        return shared.signed_out(visit) if is_own else _done(visit, notice, account)

    def _clear_factors(self, visit: Visit, account: Account) -> Reply:
        if not visit.is_confirmed:
            question = visit.words("CONFIRM_CLEAR_FACTORS", name=account.username)
            losses = self._losses(visit, Loss.EVERYTHING, account)
            return visit.ask_to_confirm(question, "CLEAR_FACTORS", losses)
        self._users.clear_factors(self._as_user(account))
        reply = _done(visit, "FACTORS_CLEARED", account)
        return shared.signed_out(visit) if _is_own(visit, account) else reply

    def _revoke_token(self, visit: Visit, account: Account) -> Reply:
        token_id = read_id(visit.sent.text("token"))
        if not (token_id and self._core.tokens.revoke(token_id, account.user_id)):
            return self.show(visit, 404, visit.words("TOKEN_IS_GONE"))
        return _done(visit, "TOKEN_REVOKED", account)

    def _invite(self, visit: Visit, account: Account) -> Reply:
        if shared.invited(self._core, visit, account):
            return _done(visit, "INVITED", account)
        return self.show(visit, 503, visit.words("INVITATION_FAILED"))

    def _restrict(
        self, visit: Visit, after: Account, change: Callable[[User], None], button: str, notice: str
    ) -> Reply:
        """Make a change that results in `after`. Ask first if it ends one's own admin rights."""
        steps_down = _is_own(visit, after) and not administrators.is_active(self._context, after)
        if steps_down and not self._may_step_down(visit):
            return visit.ask_to_confirm("CONFIRM_STEP_DOWN", button)
        change(self._as_user(after))
        return visit.done("STEPPED_DOWN", "/account") if steps_down else _done(visit, notice, after)

    def _losses(self, visit: Visit, at_stake: Loss, account: Account) -> str:
        return self._core.losses.warning(visit.words, at_stake, account.user_id)

    def _may_step_down(self, visit: Visit) -> bool:
        """Return whether it is confirmed. For the last administrator, raise AccountError first."""
        administrators.require_another(self._context, self._core.lineup.methods, visit.user.user_id)
        return visit.is_confirmed

    def _account(self, visit: Visit) -> Account:
        user_id = read_id(last_segment(visit.visitor))
        account = None if user_id is None else account_by_id(self._context, user_id)
        if account is None:
            raise Refusal(404, "NO_SUCH_USER")
        return account

    def _as_user(self, account: Account) -> User:
        return account.as_user(self._core.settings.admin_group)


def _explained(visit: Visit, error: AccountError) -> str:
    """Translate an error, with the methods' display names. Commands show their internal names."""
    plain = {
        key: visit.responder.method_name(visit.visitor, str(value))
        for key, value in error.values.items()
        if key in ("method", "local")
    }
    return visit.words(error.template, **error.values | plain)


def _is_own(visit: Visit, account: Account) -> bool:
    return account.user_id == visit.user.user_id


def _done(visit: Visit, notice: str, account: Account) -> Reply:
    return visit.done(notice, f"/admin/users/{account.user_id}")
