"""`/admin`: the list of available sign-in methods, and the order of those in use."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from authmw.base.errors import ConfigError
from authmw.base.names import is_method_name
from authmw.core.loading.loader import AvailableMethod, Loader
from authmw.core.loading.method_settings import InitFailed, MethodSettings, in_requested_order
from authmw.core.methods import saved_settings
from authmw.core.methods.chain import ConcurrentChange, MethodChain
from authmw.features.admin.methods.attention import Attention
from authmw.features.admin.methods.saving import MethodSaver, read_place
from authmw.web import Reply, UserRequest


@dataclass(eq=False, repr=False)
class Overview:
    _chain: MethodChain
    _loader: Loader
    _method_settings: MethodSettings
    _saver: MethodSaver
    _attention: Attention

    def show(self, request: UserRequest) -> Reply:
        return self._page(request, 200)

    def submit(self, request: UserRequest) -> Reply:
        if request.is_cancelled:
            return self.show(request)
        before = self._chain.saved()
        places = {
            name: place
            for name in self._loader.names(before)
            if (place := read_place(request.sent.text(f"place.{name}")))
        }
        if not (places or self._chain.is_fixed):
            return self._page(request, 400, request.translator("CHOOSE_A_METHOD"))
        try:
            self._saver.require_current(request, before)
            wanted = in_requested_order(self._loader.chosen(before), places)
            after = self._chain.with_choice(before, wanted)
            return self._saver.save(request, before, after)
        except ConcurrentChange:
            message = request.translator("METHODS_OVERTAKEN")
            return self._page(request, 409, message, is_overtaken=True)
        except InitFailed as error:
            return self._page(request, 400, request.translator("METHOD_OBJECTS"), error.messages)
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
        values = self._chain.saved()
        chosen, in_use = self._loader.chosen(values), self._chain.methods
        # Keep the submitted revision until the administrator has been told of a conflict.
        revision = "" if is_overtaken else request.sent.text("revision")
        rows = []
        for offer in map(self._loader.offer, self._loader.names(values)):
            name = offer.name
            place = str(chosen.index(name) + 1) if name in chosen else ""
            rows.append(
                {
                    "offer": offer,
                    **_described(request, offer),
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
            attention=[] if error else self._attention.items(request),
            dropping=self._saver.losses_by_method(request, chosen),
            is_overtaken=is_overtaken,
            **self._saver.fixed_by(),
            plugin_dir=request.responder.settings.plugin_dir,
            revision=revision or self._method_settings.revision(values),
        )


def _described(request: UserRequest, offer: AvailableMethod) -> dict[str, str]:
    """Return a method's plain name, and a line on what it is for."""
    translator, name = request.translator, offer.name
    title = request.responder.method_name(request.info, name)
    # By its code, since a built-in method may have another name, and another one its name.
    if built_in := re.match(r"authmw\.plugins\.(\w+)", offer.source):
        about = translator(f"METHOD_ABOUT_{built_in[1]}")
        label = translator(f"METHOD_NAME_{built_in[1]}")
    else:
        about, label = offer.summary or translator("METHOD_ABOUT_OTHER"), offer.label
    return {"title": title if title != name else label or name, "about": about}
