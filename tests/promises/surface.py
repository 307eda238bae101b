"""The public surface, as read from the code: a name for each thing, and its shape."""

import ast
import configparser
import dataclasses
import inspect
import re
from contextlib import closing
from importlib import import_module
from importlib.metadata import EntryPoint
from pathlib import Path

import click

import authmw
import authmw.features
from authmw.app import discovery
from authmw.app.adapter import Adapter
from authmw.cli import main
from authmw.config.environment import variable_for
from authmw.config.settings import Settings
from authmw.core.loading.fields import fields_of
from authmw.core.loading.site import Site
from authmw.core.mail.smtp_settings import SmtpSettings
from authmw.core.methods.method import Options
from authmw.testing import PluginConformance
from tests.support.site import PASSWORD, Browser, echo

MODULES = ("authmw", "authmw.flask", "authmw.pyramid", "authmw.sqlalchemy", "authmw.testing")
MODULES += ("authmw.features", "authmw.asgi", "authmw.fastapi")
DJANGO_MODULES = ("authmw.django.links", "authmw.django.middleware", "authmw.django.testing")
# authmw makes these and hands them out, so their constructors are no part of the surface.
HANDED_OUT = ("Auth", "Users", "Site", "User", "SessionRow", "Event", "Flow", "EventKind")
HANDED_OUT += ("AccountError",)
HANDED_OUT += ("Feature", "Links", "PageRequest", "Registry", "Reply", "Submission", "UserRequest")
SUBCLASSED = (authmw.Plugin, PluginConformance, authmw.features.Feature)
# These classes have further members, for the built-in features alone.
FEATURE_MEMBERS = {
    "Feature": "Settings commands libraries links name needs_base_url needs_mail on_start problems "
    "register requires settings sign_in signs_in_by_link users",
    "HttpError": "",
    "Links": "are_offered can_reach find send sign_in use",
    "PageRequest": "done explain onward page query sent translator url",
    "Registry": "account_section login_section panel_tab routes user_section",
    "Reply": "json redirect with_header",
    "Section": "given template",
    "Submission": "flag text",
    "UserRequest": "user",
}


def surface():
    code = [*_python(), *_django()]
    return dict([*code, *_settings(), *_running(), *_commands(main, "authmw"), *_packaging()])


def broken(released, present):
    """Return what a program that was written against `released` could no longer do."""
    return [
        name
        for name, shape in released.items()
        if name not in present or not _still_serves(shape, present[name])
    ]


def _still_serves(old, new):
    """A call's parameters, or a route's verbs, may grow by optional ones at the end."""
    if not (isinstance(old, list) and isinstance(new, list)):
        return old == new
    in_order = [one for one in old if not one.startswith(("*", "-"))]
    added = [one for one in new if one not in old]
    is_kept = new[: len(in_order)] == in_order and set(old) <= set(new)
    return is_kept and all("=" in one or one.startswith(("*args", "**")) for one in added)


def _python():
    yield from _class("authmw.Plugin.site", Site)
    for module in map(import_module, MODULES):
        for name in module.__all__:
            thing, full = getattr(module, name), f"{module.__name__}.{name}"
            if issubclass(type(thing), int):  # not isinstance, which a proxy would pass on
                yield f"python {full}", int(thing)
            elif issubclass(type(thing), type):
                yield from _class(full, thing)
            else:
                is_function = type(thing).__name__ == "function"
                yield f"python {full}", _parameters(thing) if is_function else "attribute"


def _django():
    """Read as text, since these modules can be imported only in a configured project."""
    for module in DJANGO_MODULES:
        file = Path(authmw.__file__).parents[1] / f"{module.replace('.', '/')}.py"
        nodes = ast.parse(file.read_text()).body
        [public] = [one.value for one in nodes if ast.unparse(one).startswith("__all__")]
        for node in nodes:
            if getattr(node, "name", None) in ast.literal_eval(public):
                arguments = node.args.args if isinstance(node, ast.FunctionDef) else []
                yield f"python {module}.{node.name}", [one.arg for one in arguments]


def _class(full, kind):
    is_made_by_callers = kind.__name__ not in HANDED_OUT and inspect.isfunction(kind.__init__)
    yield f"python {full}", _parameters(kind.__init__) if is_made_by_callers else []
    if issubclass(kind, BaseException):
        for base in kind.__bases__:
            yield f"python {full} is a {base.__name__}", ""
    members = {*vars(kind), *inspect.get_annotations(kind)}
    if issubclass(kind, Adapter):
        members |= {*vars(Adapter)}
    if full.startswith("authmw.features."):
        attributes = re.findall(r"self\.(\w+) = ", inspect.getsource(kind))
        members = {*members, *attributes} & {*FEATURE_MEMBERS[kind.__name__].split()}
    for name in sorted(members):
        member = inspect.getattr_static(kind, name, None)
        function = getattr(member, "__func__", member)
        if name.startswith(("_", "test_")):
            continue
        if inspect.isfunction(function):
            shape = _parameters(function)
            # What users override can gain no parameter, since theirs would not take it.
            yield f"python {full}.{name}", " ".join(shape) if kind in SUBCLASSED else shape
        else:
            has_value = kind in (authmw.EventKind, *SUBCLASSED) and isinstance(member, str | int)
            yield f"python {full}.{name}", str(member) if has_value else "attribute"


def _parameters(function):
    """As `name`, `name=default`, and `*name` for one that is given only by keyword."""
    shapes = []
    for one in inspect.signature(function).parameters.values():
        name = {
            one.POSITIONAL_ONLY: "/",
            one.VAR_POSITIONAL: "*args",
            one.VAR_KEYWORD: "**",
            one.KEYWORD_ONLY: f"*{one.name}",
        }.get(one.kind, one.name)
        shown = "MISSING" if one.default is dataclasses.MISSING else repr(one.default)
        default = "" if one.default is one.empty else f"={shown}"
        shapes += [] if one.name in ("self", "cls") else [name + default]
    return shapes


def _settings():
    families = {f"{one.name}.": one.Settings for one in discovery.with_built_in() if one.Settings}
    families["smtp."] = SmtpSettings
    for name, target in _entry_points("authmw.plugins").items():
        families[f"{name}."] = EntryPoint(name, target, "").load().Settings
    for family, declared in {"": Settings, "<method>.": Options, **families}.items():
        secrets = [one.name for one in dataclasses.fields(declared or Options) if not one.repr]
        for field in fields_of(declared, {}, "") if declared else ():
            default = "time" if field.key == "clock" else field.default
            yield f"setting {family}{field.key}", "(required)" if field.is_required else default
            yield from ((f"value {family}{field.key} {one}", "") for one in field.choices)
        for key in (family + name for name in secrets):
            yield f"setting {key}_file", variable_for(key)
    yield "setting <method>.plugin", ""
    yield from ((f"feature {name}", "") for name in discovery.OPTIONAL)


def _running():
    """What only a running site shows."""
    environ_keys = []

    def app(environ, start_response):
        environ_keys.extend(key for key in environ if key.startswith(("authmw", "REMOTE_USER")))
        return echo(environ, start_response)

    settings = {"features": discovery.OPTIONAL, "base_url": "http://localhost", "mailer": print}
    settings["metrics.token"] = "for-the-list-of-routes"
    with closing(authmw.AuthMiddleware(app, settings, database_url="sqlite://")) as middleware:
        for path, verbs in sorted(middleware._pipeline._router._routes.items()):
            yield from ((f"route {verb} {path}", "") for verb in verbs)
        middleware.users.add("mira", PASSWORD)
        browser = Browser(middleware)
        yield from ((f"json {key}", "") for key in browser.sign_in_json().json)
        headers = browser.get("/wiki/auth/verify").headers
        yield from ((f"header {name}", "") for name in headers if name.startswith("X-Remote"))
        browser.get("/wiki/")
        yield from ((f"environ {key}", "") for key in environ_keys)
        for one in (middleware, authmw.ConfigError()):
            names = (name for name in vars(one) if not name.startswith("_"))
            yield from ((f"python authmw.{type(one).__name__}.{n}", "attribute") for n in names)


def _commands(command, full):
    arguments = [one for one in command.params if isinstance(one, click.Argument)]
    yield (
        f"command {full}",
        [f"{n}{'' if one.required else '='}" for n, one in enumerate(arguments)],
    )
    for argument in arguments:
        yield from ((f"choice {full} {one}", "") for one in getattr(argument.type, "choices", ()))
    for option in (one for one in command.params if isinstance(one, click.Option)):
        for spelling in option.opts:
            kind = "flag" if option.is_flag else "value"
            yield f"command {full} {spelling}", f"required {kind}" if option.required else kind
    for name in command.list_commands(None) if isinstance(command, click.Group) else ():
        yield from _commands(command.get_command(None, name), f"{full} {name}")


def _packaging():
    for group in _setup()["options.entry_points"]:
        yield from ((f"entry point {group} {name}", "") for name in _entry_points(group))
    extras = set(_setup()["options.extras_require"]) - {"test", "bench", "docs", "lint"}
    yield from ((f"extra {name}", "") for name in sorted(extras))


def _entry_points(group):
    return dict(re.findall(r"(\S+) = (\S+)", _setup()["options.entry_points"][group]))


def _setup():
    parser = configparser.ConfigParser()
    parser.read(Path(__file__).parents[2] / "setup.cfg")
    return parser
