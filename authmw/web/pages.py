"""Rendering Jinja templates. A file in `template_dir` overrides the built-in one of its name."""

import base64
import hashlib
import re
import stat
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import jinja2
from jinja2 import nodes
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from authmw.config.settings import Settings
from authmw.files.textfile import read_text
from authmw.i18n.languages import Translator
from authmw.web.accent import accent_css
from authmw.web.logo import Logo
from authmw.web.reply import LOCKED_DOWN, Reply

FOLDER = Path(__file__).parent  # it has the templates and messages that all pages share
# An overriding template refers to the built-in one with this prefix.
BUILT_IN = "authmw/"
_SITE_CSS = "site.css"
_STYLES = ("style.css", _SITE_CSS)
_SCRIPTS = ("forms.js", "destination.js", "passwords.js")  # on every page
_SCRIPT_MESSAGES = ("SHOW_PASSWORD", "HIDE_PASSWORD")
_COMMENT_LINE = re.compile(r"^ *//.*\n", re.MULTILINE)
_DARK_COLORS = re.compile(r"(prefers-color-scheme: dark\) \{\s*):root")
_WHOLE_PAGE = re.compile(r"(?<![\w.#-])(:root|body)(?=\s*\{)")
_WIDE_STYLES = ("style.css", "panel.css", "methods.css", "audit.css", _SITE_CSS)

# The order matters, since a browser's User-Agent also names browsers further down.
_BROWSERS = {
    "Edg": "Edge",
    "OPR/": "Opera",
    "SamsungBrowser/": "Samsung Internet",
    "Firefox/": "Firefox",
    "FxiOS/": "Firefox",
    "CriOS/": "Chrome",
    "Chrome/": "Chrome",
    "Safari/": "Safari",
}
_SYSTEMS = {
    "iPhone": "iPhone",
    "iPad": "iPad",
    "Android": "Android",
    "CrOS": "ChromeOS",
    "Windows": "Windows",
    "Macintosh": "macOS",
    "Linux": "Linux",
}
_MAX_LENGTH = 60


class _Style(NamedTuple):
    """CSS that is inlined to save a request, and the CSP that allows it by its hash."""

    css: Markup
    policy: str

    @classmethod
    def of(cls, css: str) -> Self:
        # No form-action: browsers apply it to the application's own redirects after sign-in.
        allowed = f"style-src 'self' {_csp_hash(css)}; img-src 'self'; font-src 'self'"
        return cls(Markup(css), f"{LOCKED_DOWN}; {allowed}")  # noqa: S704


class Pages:
    def __init__(self, settings: Settings, folders: Sequence[Path]) -> None:
        self._own_folder = settings.template_dir
        self._accent_color = settings.accent_color
        self.logo = Logo(settings.logo) if settings.logo else None
        self._built_in = [one / "templates" for one in folders]
        self.environment = jinja2.Environment(
            loader=jinja2.FunctionLoader(self._load),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self.environment.globals.update(browser_name=browser_name, site_name=settings.site_name)
        # Cached, so that what start-up has checked is what is served.
        self._css = cache(self._read_css)
        self._style = cache(self._join_styles)
        self._script = cache(self._join_scripts)

    def names(self) -> list[str]:
        """Return the names of the built-in templates."""
        return _names(self._built_in)

    def is_own(self, name: str) -> bool:
        """Tell whether a name is that of a file in `template_dir`."""
        is_relative = not (name.startswith(BUILT_IN) or Path(name).is_absolute())
        return bool(self._own_folder and is_relative and _is_file(self._own_folder / name))

    def parse(self, name: str) -> nodes.Template:
        """Compile a template, and return its syntax tree."""
        self.environment.get_template(name)
        return self.environment.parse(self._source(name) or "")

    def problems(self, outside: Sequence[Path] = ()) -> list[str]:
        """Compile the site's own templates, and those in other packages' folders.

        So a mistake stops start-up, and not a sign-in.
        """
        label = "template_dir" if self._own_folder else "features"
        pages = self.names() if self._own_folder else _names(one / "templates" for one in outside)
        problems = []
        for name in [*pages, *_WIDE_STYLES] if pages else ():
            try:
                self._css(name) if name in _WIDE_STYLES else self._check_template(name)
            except jinja2.TemplateSyntaxError as error:
                problems.append(f"{label}: {error.name}, line {error.lineno}: {error.message}")
            except jinja2.TemplateNotFound as error:
                problems.append(f"{label}: a template needs {error.name}, which is missing.")
            except ValueError as error:
                problems.append(f"{label}: {error}.")
            except OSError as error:
                problems.append(f"{label}: cannot read {error.filename}: {error.strerror}.")
        return list(dict.fromkeys(problems))

    def render(
        self,
        status: int,
        template: str,
        translator: Translator,
        *,
        wide: bool = False,
        script: str = "",
        **values: Any,
    ) -> Reply:
        plain, scoped = self._style(_WIDE_STYLES if wide else _STYLES)
        messages = tuple(map(translator, _SCRIPT_MESSAGES))
        code, allowed = self._script((*_SCRIPTS, script) if script else _SCRIPTS, messages)
        values |= {"style": plain.css, "scoped_style": scoped.css, "script": code, "_": translator}
        values["has_passkeys"] = script == "passkeys.js"
        body = self.environment.get_template(template).render(values)
        style = scoped if scoped.css in body else plain
        return Reply(status, body, "text/html; charset=utf-8", style.policy + allowed)

    def _read_css(self, name: str) -> str:
        css = self._source(name) or ""
        if "</style" in css.lower():
            raise ValueError(f"{name} holds </style>; it takes CSS alone")
        return css

    def _check_template(self, name: str, needed_by: Sequence[str] = ()) -> None:
        """Compile a template and those that it names, which Jinja loads only when it renders."""
        tree, chain = self.parse(name), [*needed_by, name]
        for node in tree.find_all((nodes.Extends, nodes.Include, nodes.Import, nodes.FromImport)):
            target = self._loaded_by(node)
            if target is None:
                continue
            if target not in chain:
                self._check_template(target, chain)
            elif isinstance(node, nodes.Extends):
                raise ValueError(f"{target} extends itself; the built-in one is {BUILT_IN}{target}")

    def _loaded_by(self, tag: Any) -> str | None:
        """Return the template that a tag will load, unless only rendering can tell."""
        try:
            named = tag.template.as_const()
        except nodes.Impossible:
            return None
        name = None
        for name in map(str, named if isinstance(named, list | tuple) else [named]):
            if self._source(name) is not None:
                return name
        return None if getattr(tag, "ignore_missing", False) else name

    def _join_styles(self, names: tuple[str, ...]) -> tuple[_Style, _Style]:
        """Return the styles for a whole page, and for a part of the application's layout."""
        *built_in, own = map(self._css, names)
        accent = accent_css(self._accent_color, own) if self._accent_color else ""
        css = "".join([*built_in, accent, own])
        return _Style.of(css), _Style.of(_scoped(css))

    def _join_scripts(self, names: tuple[str, ...], texts: tuple[str, ...]) -> tuple[Markup, str]:
        """The texts are in the script, so that a site's own base.html need not print them."""
        messages = htmlsafe_json_dumps(dict(zip(_SCRIPT_MESSAGES, texts, strict=True)))
        code = "".join(self._source(BUILT_IN + name) or "" for name in names)
        code = f"const MESSAGES = {messages};\n{_COMMENT_LINE.sub('', code)}"
        return Markup(code), f"; script-src {_csp_hash(code)}; connect-src 'self'"  # noqa: S704

    def _load(self, name: str) -> tuple[str, str, None] | None:
        source = self._source(name)
        return None if source is None else (source, name, None)  # tracebacks then have the name

    def _source(self, name: str) -> str | None:
        folders = self._built_in
        if self._own_folder and not name.startswith(BUILT_IN):
            folders = [self._own_folder, *folders]
        parts = jinja2.loaders.split_template_path(name.removeprefix(BUILT_IN))
        files = (folder.joinpath(*parts) for folder in folders)
        return next((read_text(file) for file in files if _is_file(file)), None)


def _scoped(css: str) -> str:
    """Nest the rules in `.authmw`. The layout around it has its own link to the home page."""
    in_layout = "color-scheme: light dark; &.light { color-scheme: light; }"
    in_layout += "\nheader a.site { display: none; }"
    css = _DARK_COLORS.sub(r"\1&:where(:not(.light))", css)
    return f".authmw {{\n{in_layout}\n{_WHOLE_PAGE.sub('&', css)}}}"


def _names(folders: Iterable[Path]) -> list[str]:
    return sorted(file.name for folder in folders for file in folder.glob("*.html"))


def _is_file(path: Path) -> bool:
    """Raise on a permission error, for which `Path.is_file` returns False from Python 3.14."""
    try:
        return stat.S_ISREG(path.stat().st_mode)
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return False


def _csp_hash(inline: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(inline.encode()).digest()).decode()}'"


def browser_name(user_agent: str, translator: Translator) -> str:
    browser, system = (
        next((name for mark, name in names.items() if mark in user_agent), "")
        for names in (_BROWSERS, _SYSTEMS)
    )
    if browser and system:
        return translator("BROWSER_ON_SYSTEM", browser=browser, system=system)
    shown = user_agent.strip()
    if len(shown) > _MAX_LENGTH:
        return f"{shown[:_MAX_LENGTH]}…"
    return shown or translator("UNKNOWN_BROWSER")
