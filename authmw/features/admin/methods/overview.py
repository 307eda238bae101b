"""`/admin`: the list of available sign-in methods, and the order of those in use."""

from collections.abc import Mapping

from authmw.app.build import Core
from authmw.base.errors import ConfigError
from authmw.base.names import is_method_name
from authmw.core.loading.method_settings import Objection, placed
from authmw.core.methods import saved_settings
from authmw.core.methods.chain import Overtaken
from authmw.features.admin.methods.saving import losses_by_method, read_place, require_current, save
from authmw.web.guard import Visit
from authmw.web.reply import Reply


class Overview:
    def __init__(self, core: Core) -> None:
        self._core = core

    def show(self, visit: Visit) -> Reply:
        return self._page(visit, 200)

    def submit(self, visit: Visit) -> Reply:
        if visit.is_cancelled:
            return self.show(visit)
        core, before = self._core, self._core.lineup.saved()
        places = {
            name: place
            for name in core.loader.names(before)
            if (place := read_place(visit.sent.text(f"place.{name}")))
        }
        if not (places or core.lineup.is_fixed):
            return self._page(visit, 400, visit.words("CHOOSE_A_METHOD"))
        try:
            require_current(core, visit, before)
            after = core.lineup.with_choice(before, placed(core.loader.chosen(before), places))
            return save(core, visit, before, after)
        except Overtaken:
            return self._page(visit, 409, visit.words("METHODS_OVERTAKEN"), is_overtaken=True)
        except Objection as objection:
            return self._page(visit, 400, visit.words("METHOD_OBJECTS"), objection.messages)
        except ConfigError as error:
            return self._page(visit, 400, str(error))

    def _page(
        self,
        visit: Visit,
        status: int,
        error: str = "",
        objections: Mapping[str, str] | None = None,
        is_overtaken: bool = False,
    ) -> Reply:
        core, values = self._core, self._core.lineup.saved()
        chosen, in_use = core.loader.chosen(values), core.lineup.methods
        # Keep the submitted revision until the administrator has been told of a conflict.
        revision = "" if is_overtaken else visit.sent.text("revision")
        rows = []
        for offer in map(core.loader.offer, core.loader.names(values)):
            name = offer.name
            place = str(chosen.index(name) + 1) if name in chosen else ""
            rows.append(
                {
                    "offer": offer,
                    "url": visit.url(f"/admin/methods/{name}") if is_method_name(name) else "",
                    "place": place,
                    "typed_place": visit.sent.text(f"place.{name}") if visit.sent.fields else place,
                    "has_saved": bool(saved_settings.own(values, name)),
                    "fault": in_use[name].fault if name in in_use else offer.fault,
                    "objection": (objections or {}).get(name, ""),
                }
            )
        return visit.page(
            "admin_methods.html",
            status,
            error=error,
            rows=rows,
            dropping=losses_by_method(core, visit, chosen),
            is_overtaken=is_overtaken,
            is_fixed=core.lineup.is_fixed,
            ini_file=core.ini_file,
            method_variables=core.environment.behind("method"),
            plugin_dir=core.settings.plugin_dir,
            revision=revision or core.method_settings.revision(values),
        )
