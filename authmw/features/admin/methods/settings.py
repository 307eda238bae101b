"""`/admin/methods/<name>`: one method's settings, its place in the order, and a trial login."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from authmw.base.errors import ConfigError
from authmw.base.model import LOGIN_ERROR_EXTERNAL_AUTH
from authmw.base.names import is_method_name
from authmw.core.context import Context
from authmw.core.encryption import Encryptor
from authmw.core.loading.loader import AvailableMethod, Loader
from authmw.core.loading.method_settings import InitFailed, MethodSettings, SecretsNeeded
from authmw.core.methods import saved_settings
from authmw.core.methods.chain import ConcurrentChange, MethodChain
from authmw.core.throttling.throttle import Throttled
from authmw.features.admin.methods.form import Form
from authmw.features.admin.methods.saving import MethodSaver, read_place
from authmw.features.admin.methods.trial_login import TrialLogin
from authmw.web import HttpError, Reply, UserRequest
from authmw.web.router import last_segment

ALONE = "alone"


@dataclass(eq=False, repr=False)
class SettingsPage:
    _chain: MethodChain
    _loader: Loader
    _method_settings: MethodSettings
    _saver: MethodSaver
    _trial_login: TrialLogin
    _encryptor: Encryptor
    _context: Context

    def show(self, request: UserRequest) -> Reply:
        return self._page(request, self._form(request), 200)

    def submit(self, request: UserRequest) -> Reply:
        form, translator = self._form(request), request.translator
        if request.has_lost_secrets:
            return self._page(request, form, 400, error=translator("TYPE_SECRETS_AGAIN"))
        if form.expired:
            return self._ask_for(request, form, "SECRETS_EXPIRED", form.expired)
        if form.has_bad_new_setting:
            return self._page(request, form, 400, error=translator("BAD_NEW_SETTING"))
        if request.is_cancelled or request.sent.text("action") == "add":
            return self._page(request, form, 200)
        try:
            return self._act(request, form)
        except SecretsNeeded as needed:
            asking = "OTHER_VALUES_NEEDED" if form.offer.takes_any_key else "SECRETS_NEEDED"
            message = "SECRETS_WRONG" if needed.were_wrong else asking
            return self._ask_for(request, form, message, needed.keys)
        except Throttled as error:
            message = translator("TRY_IN_MINUTES", count=math.ceil(error.retry_after / 60))
            page = self._page(request, form, 429, error=message)
            return page.with_header("Retry-After", error.retry_after)
        except ConcurrentChange:
            message = translator("METHODS_OVERTAKEN")
            return self._page(request, form, 409, error=message, is_overtaken=True)
        except (InitFailed, ConfigError) as error:
            return self._page(request, form, 400, error=str(error))

    def _form(self, request: UserRequest) -> Form:
        name, values = last_segment(request.info), self._chain.saved()
        if not (is_method_name(name) and name in self._loader.names(values)):
            raise HttpError(404, "NOT_FOUND")
        return Form(request, self._loader.offer(name), values, self._encryptor)

    def _act(self, request: UserRequest, form: Form) -> Reply:
        action = request.sent.text("action")
        if action == "enter":  # the Enter key cannot tell which field it was pressed in
            action = "try" if request.sent.text("try_password") else "save"
        if action == "try":
            return self._try(request, form)
        if action == "save":
            return self._save(request, form)
        if action == "forget":
            return self._forget(request, form)
        raise HttpError(400, "BAD_REQUEST")

    def _save(self, request: UserRequest, form: Form) -> Reply:
        before, name = form.values, form.offer.name
        self._saver.require_current(request, before, form.offer)
        chosen = self._loader.chosen(before)
        wanted = _with_place(chosen, name, request.sent.text("place"))
        if not wanted:
            return self._page(request, form, 400, error=request.translator("CHOOSE_A_METHOD"))
        after = self._method_settings.edited(before, form.offer, form.edit)
        if wanted != chosen:
            after = self._chain.with_choice(after, wanted)
        # A method that is down can still be taken out of use.
        also_check = () if name in chosen and name not in wanted else [name]
        return self._saver.save(request, before, after, also_check, form.carried())

    def _try(self, request: UserRequest, form: Form) -> Reply:
        sent = request.sent
        pending = self._method_settings.edited(form.values, form.offer, form.edit)
        method = self._loader.trial(form.offer.name, pending)
        if method.fault:
            raise ConfigError(method.fault)
        username, password = sent.text("try_username"), sent.text("try_password")
        tried = self._trial_login.login(method, username, password, request.info)
        is_outage = tried.status is LOGIN_ERROR_EXTERNAL_AUTH
        problem, warning = method.check(request.info) if is_outage else ("", "")
        return self._page(request, form, 200, tried=tried, reason=problem or warning)

    def _forget(self, request: UserRequest, form: Form) -> Reply:
        if request.sent.text("forgetting") != self._revision(form):
            raise ConcurrentChange
        if not request.is_confirmed:
            return request.ask_to_confirm("FORGET_SETTINGS_TEXT", "FORGET_SETTINGS")
        self._method_settings.forget(form.values, form.offer.name)
        return request.done("METHOD_FORGOTTEN", "/admin")

    def _ask_for(
        self, request: UserRequest, form: Form, message: str, keys: Sequence[str]
    ) -> Reply:
        names = ", ".join(f"{form.offer.name}.{key}" for key in keys)
        return self._page(request, form, 400, error=request.translator(message, keys=names))

    def _revision(self, form: Form) -> str:
        return self._method_settings.revision(form.values, form.offer)

    def _provider_urls(self, request: UserRequest, offer: AvailableMethod) -> dict[str, str]:
        """Return the URLs to register at a provider, by message id; paths without `base_url`."""
        routes = {hook: f"/{hook}/{offer.name}" for hook in ("callback", "backchannel")}
        if "callback" in offer.hooks:
            routes["logout_redirect"] = "/logout"
        return {
            f"ADDRESS_FOR_{hook.upper()}": self._context.public_url(request.info, route)
            or request.url(route)
            for hook, route in routes.items()
            if hook in offer.hooks
        }

    def _page(self, request: UserRequest, form: Form, status: int, **more: Any) -> Reply:
        offer, sent = form.offer, request.sent
        chosen, in_use = self._loader.chosen(form.values), self._chain.methods.get(offer.name)
        place = str(chosen.index(offer.name) + 1) if offer.name in chosen else ""
        # The request's translator lacks the catalogues of a method that is not in use.
        folders = (offer.locale_dir,) if offer.locale_dir else ()
        language = request.translator.language
        # Keep the submitted revision until the administrator has been told of a conflict.
        revision = "" if more.get("is_overtaken") else sent.text("revision")
        return request.page(
            "admin_method.html",
            status,
            offer=offer,
            controls=form.controls(),
            new_key=form.new_key,
            carried_new_value=form.carried_new_value(),
            addresses=self._provider_urls(request, offer),
            has_base_url=bool(request.responder.settings.base_url),
            blamed=re.findall(rf"\b{re.escape(offer.name)}\.(\w+)", more.get("error", "")),
            fault=in_use.fault if in_use else offer.fault,
            others=[name for name in chosen if name != offer.name],
            place=sent.text("place") if "revision" in sent.fields else place,
            dropping=" ".join(filter(None, self._saver.losses_by_method(request, chosen).values())),
            may_forget=not place and bool(saved_settings.own(form.values, offer.name)),
            revision=revision or self._revision(form),
            current_revision=self._revision(form),
            try_username=sent.text("try_username"),
            plugin_words=request.responder.languages.translator(language, folders),
            **self._saver.fixed_by(),
            **more,
        )


def _with_place(chosen: Sequence[str], name: str, typed: str) -> list[str]:
    if typed == ALONE:
        return [name]
    names = [one for one in chosen if one != name]
    if place := read_place(typed):
        names.insert(place - 1, name)
    return names
