"""Calling a plugin's hook with the arguments that its signature asks for."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from authmw.base.errors import ConfigError, suggestion
from authmw.core.request import RequestInfo

# Each hook's own parameters.
CONTRACT: Mapping[str, tuple[str, ...]] = {
    "init": (),
    "login": ("username", "password"),
    "autologin": (),
    "validate_session": ("user_row",),
    "logout": ("user_row", "new_session"),
    "plain_name": ("username",),
    "begin": ("flow",),
    "callback": ("flow", "query"),
    "logout_redirect": ("user_row", "return_url"),
    "backchannel": ("fields",),
}


def refuse_misnamed(
    owner: str, missing: Iterable[str], functions: Iterable[str], suffix: str = ""
) -> None:
    """Raise ConfigError for a misspelt hook. Ignoring it could keep sessions that should end."""
    public = [name for name in functions if not name.startswith("_")]
    for hook in missing:
        for name in public:
            is_close = get_close_matches(name.removesuffix(suffix).lower(), [hook], cutoff=0.9)
            if is_close or (hook == "validate_session" and name.startswith(hook)):
                raise ConfigError(
                    f"{owner} has {name}, but the hook is named {hook}{suffix}. If it is not a "
                    "hook, start its name with '_'."
                )


class Hook:
    """Passes arguments by name, or by position if the plugin has renamed the parameters.

    `extras` are further values that a hook may ask for by name, such as `config`.
    An unsupported signature is rejected at start-up, instead of failing during a sign-in.
    """

    def __init__(self, hook: str, function: Callable[..., Any], extras: Mapping[str, Any]) -> None:
        self._function = function
        self._extras = extras
        self._own = CONTRACT[hook]
        label = getattr(function, "__qualname__", hook)
        if not callable(function) or inspect.iscoroutinefunction(function):
            raise ConfigError(f"{label} must be an ordinary function.")
        parameters = inspect.signature(function).parameters.values()
        known = (*self._own, "request", *extras)
        unclaimed = [own for own in self._own if own not in {one.name for one in parameters}]
        self._positional: list[str] = []
        self._keywords: dict[str, str] = {}
        for parameter in parameters:
            name = parameter.name
            if parameter.kind is parameter.VAR_POSITIONAL:
                self._positional += [*self._keywords.values(), *unclaimed]
                self._keywords, unclaimed = {}, []
            elif parameter.kind is parameter.VAR_KEYWORD:
                self._keywords.update({own: own for own in unclaimed})
            elif name in known or unclaimed:
                source = name if name in known else unclaimed.pop(0)
                if parameter.kind is parameter.POSITIONAL_ONLY:
                    self._positional.append(source)
                else:
                    self._keywords[name] = source
            elif parameter.default is parameter.empty:
                raise ConfigError(
                    f"{label}() asks for {name!r}, but can only have {', '.join(known)}."
                    + suggestion(name, known)
                )
        self._wants_request = "request" in (*self._positional, *self._keywords.values())

    def __call__(self, request: RequestInfo | None, *arguments: Any) -> Any:
        values = dict(zip(self._own, arguments, strict=True), **self._extras)
        if self._wants_request:
            values["request"] = request.webob if request else None
        return self._function(
            *[values[source] for source in self._positional],
            **{name: values[source] for name, source in self._keywords.items()},
        )
