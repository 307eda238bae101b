"""`/account`: the user's display name, devices and recent sign-ins, and signing devices out."""

from dataclasses import dataclass

from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.core.accounts.users import Users
from authmw.core.audit.log import Audit
from authmw.core.sessions.devices import Devices, device_id
from authmw.features.account.password_change import PasswordChange
from authmw.web import HttpError, Reply, Slot, UserRequest

RECENT_SIGN_INS = 10


@dataclass(eq=False, repr=False)
class Overview:
    _users: Users
    _devices: Devices
    _audit: Audit
    _password_change: PasswordChange
    _slot: Slot

    def show(self, request: UserRequest, status: int = 200, error: str = "") -> Reply:
        user, owner = request.user, request.account().method
        return request.page(
            "account.html",
            status,
            error=error,
            outside_owner="" if owner == LOCAL_METHOD else owner,
            display_name=request.sent.text("display_name") or user.display_name,
            method=request.session.method,
            has_password=self._password_change.is_offered(user.username),
            devices=self._devices.of_user(user.user_id),
            current=device_id(request.session),
            sign_ins=self._audit.sign_ins_of(user.user_id, RECENT_SIGN_INS),
            **self._slot.values(request),
        )

    def submit(self, request: UserRequest) -> Reply:
        action = request.sent.text("action")
        if action == "end_device":
            ended = self._devices.end(request.user_id, request.sent.text("device"))
            return request.done("DEVICE_ENDED" if ended else "NO_SUCH_DEVICE", "/account")
        if action == "end_others":
            ended = self._devices.end_others(request.user_id, device_id(request.session))
            return request.done("OTHERS_ENDED" if ended else "NO_OTHER_DEVICES", "/account")
        if action == "set_display_name":
            return self._set_display_name(request)
        raise HttpError(400, "BAD_REQUEST")

    def _set_display_name(self, request: UserRequest) -> Reply:
        try:
            self._users.edit(request.user, display_name=request.sent.text("display_name"))
        except AccountError as error:
            return self.show(request, 400, request.explain(error))
        return request.done("DISPLAY_NAME_SAVED", "/account")
