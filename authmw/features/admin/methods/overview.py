"""`/admin`: the list of available sign-in methods, and the order of those in use."""

from collections.abc import Mapping

from authmw.app.build import Core
from authmw.base.errors import ConfigError
from authmw.base.names import is_method_name
from authmw.core.loading.method_settings import InitFailed, in_requested_order
from authmw.core.methods import saved_settings
from authmw.core.methods.chain import ConcurrentChange
from authmw.features.admin.methods.saving import losses_by_method, read_place, require_current, save
from authmw.web.guard import UserRequest
from authmw.web.reply import Reply


class Overview:
    def __init__(self, core: Core) -> None:
        self._core = core

    def show(self, request: UserRequest) -> Reply:
        return self._page(request, 200)

    def submit(self, request: UserRequest) -> Reply:
        if request.is_cancelled:
            return self.show(request)
        core, before = self._core, self._core.chain.saved()
        places = {
            name: place
            for name in core.loader.names(before)
            if (place := read_place(request.sent.text(f"place.{name}")))
        }
        if not (places or core.chain.is_fixed):
            return self._page(request, 400, request.translator("CHOOSE_A_METHOD"))
        try:
            require_current(core, request, before)
            after = core.chain.with_choice(
                before, in_requested_order(core.loader.chosen(before), places)
            )
            return save(core, request, before, after)
        except ConcurrentChange:
            return self._page(
                request, 409, request.translator("METHODS_OVERTAKEN"), is_overtaken=True
            )
        except InitFailed as objection:
            return self._page(
                request, 400, request.translator("METHOD_OBJECTS"), objection.messages
            )
        except ConfigError as error:
            return self._page(request, 400, str(error))

    def _page(
        self,
        request: UserRequest,
        status: int,
        error: str = "",
        objections: Mapping[str, str] | None = None,
        is_overtaken: bool = False,
    ) -> Reply:
        core, values = self._core, self._core.chain.saved()
        chosen, in_use = core.loader.chosen(values), core.chain.methods
        # Keep the submitted revision until the administrator has been told of a conflict.
        revision = "" if is_overtaken else request.sent.text("revision")
        rows = []
        for offer in map(core.loader.offer, core.loader.names(values)):
            name = offer.name
            place = str(chosen.index(name) + 1) if name in chosen else ""
            rows.append(
                {
                    "offer": offer,
                    "url": request.url(f"/admin/methods/{name}") if is_method_name(name) else "",
                    "place": place,
                    "typed_place": request.sent.text(f"place.{name}")
                    if request.sent.fields
                    else place,
                    "has_saved": bool(saved_settings.own(values, name)),
                    "fault": in_use[name].fault if name in in_use else offer.fault,
                    "objection": (objections or {}).get(name, ""),
                }
            )
        return request.page(
            "admin_methods.html",
            status,
            error=error,
            rows=rows,
            dropping=losses_by_method(core, request, chosen),
            is_overtaken=is_overtaken,
            is_fixed=core.chain.is_fixed,
            ini_file=core.ini_file,
            method_variables=core.environment.variables_for("method"),
            plugin_dir=core.settings.plugin_dir,
            revision=revision or core.method_settings.revision(values),
        )
