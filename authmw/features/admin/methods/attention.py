"""What needs an administrator's attention, for the control panel's first page."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from authmw.base.names import is_method_name
from authmw.core.context import Context
from authmw.core.mail.outbox import Outbox
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.probe import Probe
from authmw.features.admin.people import user_filter
from authmw.store.accounts import users
from authmw.web import UserRequest

WAIT_SECONDS = 0.25  # for the methods. A slower answer is shown at the next visit
MAX_MESSAGES = 100  # the newest in the outbox


class Item(NamedTuple):
    text: str
    url: str
    detail: str = ""


@dataclass(eq=False, repr=False)
class Attention:
    _context: Context
    _chain: MethodChain
    _outbox: Outbox | None
    # By method: its latest probe, and any problem that the one before it found.
    _probes: dict[str, tuple[Probe, str | None]] = field(default_factory=dict)

    def items(self, request: UserRequest) -> list[Item]:
        probes = self._start_probes()  # first, so that they run during the queries
        others = [*self._mail(request), *self._users(request)]
        return [*self._methods(request, probes), *others]

    def _start_probes(self) -> dict[str, tuple[Probe, str | None]]:
        probes = {}
        for name, method in self._chain.methods.items():
            last, earlier = self._probes.get(name, (None, None))
            if last and last.stands_for(method):
                probes[name] = last, earlier
            elif "init" in method.hooks:
                earlier = (last.problem or None) if last and last.method is method else None
                probes[name] = Probe(method), earlier
        self._probes = probes
        return probes

    def _methods(
        self, request: UserRequest, probes: dict[str, tuple[Probe, str | None]]
    ) -> Iterator[Item]:
        for name, (probe, earlier) in probes.items():
            probe.wait(WAIT_SECONDS)
            problem = earlier if probe.problem is None else probe.problem
            if problem != "":
                message = "METHOD_IS_DOWN" if problem else "METHOD_IS_SLOW"
                label = request.responder.method_name(request.info, name)
                url = request.url(f"/admin/methods/{name}" if is_method_name(name) else "/admin")
                yield Item(request.translator(message, method=label), url, problem or "")

    def _mail(self, request: UserRequest) -> Iterator[Item]:
        if outbox := self._outbox:
            unsent = outbox.unsent(MAX_MESSAGES)
            failed = (mail for row, mail, _ in unsent if row.error or row.due_at is None)
            if not all(map(outbox.delivery.is_cancelled, failed)):
                yield Item(request.translator("MAIL_HAS_FAILED"), request.url("/admin/mail"))

    def _users(self, request: UserRequest) -> Iterator[Item]:
        context, translator = self._context, request.translator
        mfa_advice = "" if context.factor_kinds else translator("MFA_IS_OFF")
        for message, query, detail in (
            ("USERS_AWAIT_APPROVAL", user_filter.AWAITING_APPROVAL, ""),
            ("ADMINS_LACK_MFA", user_filter.ADMINS_WITHOUT_MFA, mfa_advice),
        ):
            conditions = user_filter.conditions_for(context, query)
            if count := context.database.read(users.count, *conditions):
                text = translator(message, count=count, number=translator.number(count))
                yield Item(text, request.url("/admin/users", **query), detail)
