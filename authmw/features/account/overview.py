"""`/account`: the user's devices and recent sign-ins, and signing devices out."""

from authmw.core.audit.log import Audit
from authmw.core.sessions.devices import Devices, device_id
from authmw.features.account.password_change import PasswordChange
from authmw.web.guard import Visit
from authmw.web.page_request import Slot
from authmw.web.reply import Refusal, Reply

RECENT_SIGN_INS = 10


class Overview:
    def __init__(
        self, devices: Devices, audit: Audit, password_change: PasswordChange, slot: Slot
    ) -> None:
        self._devices = devices
        self._audit = audit
        self._slot = slot
        self._password_change = password_change

    def show(self, visit: Visit) -> Reply:
        user = visit.user
        return visit.page(
            "account.html",
            method=visit.session.method,
            has_password=self._password_change.is_offered(user.username),
            devices=self._devices.of_user(user.user_id),
            current=device_id(visit.session),
            sign_ins=self._audit.sign_ins_of(user.user_id, RECENT_SIGN_INS),
            **self._slot.values(visit),
        )

    def submit(self, visit: Visit) -> Reply:
        action = visit.sent.text("action")
        if action == "end_device":
            ended = self._devices.end(visit.user.user_id, visit.sent.text("device"))
            return visit.done("DEVICE_ENDED" if ended else "NO_SUCH_DEVICE", "/account")
        if action == "end_others":
            ended = self._devices.end_others(visit.user.user_id, device_id(visit.session))
            return visit.done("OTHERS_ENDED" if ended else "NO_OTHER_DEVICES", "/account")
        raise Refusal(400, "BAD_REQUEST")
