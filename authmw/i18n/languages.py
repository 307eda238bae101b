"""Choosing the language from Accept-Language, and translating messages, numbers and times."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from webob.acceptparse import AcceptLanguageValidHeader

from authmw.base.logs import log
from authmw.config.settings import Settings
from authmw.i18n import catalogues
from authmw.i18n.catalogues import PLACEHOLDER, Message

if TYPE_CHECKING:
    from babel import Locale


ENGLISH = "en"
MAX_HEADER_LENGTH = 200
_CACHED = 64

Folders = tuple[Path, ...]


class Translator:
    """Translates messages into one language, and falls back to English."""

    def __init__(self, language: str, messages: Mapping[str, Message]) -> None:
        self.language = language
        self._messages = messages

    def __contains__(self, message_id: str) -> bool:
        return message_id in self._messages

    def __call__(self, message_id: str, /, **values: object) -> str:
        """Return a message; `count` picks its plural form. An unknown id is itself the text."""
        text = message_id
        if message := self._messages.get(message_id):
            count = values.get("count")
            form = message.form_for(count) if isinstance(count, int) else 0
            text = message.forms[min(form, len(message.forms) - 1)]
        # Not str.format, which would let a catalogue read attributes, and raise for a stray brace.
        return PLACEHOLDER.sub(
            lambda found: (
                (repr if found[2] else str)(values[found[1]]) if found[1] in values else found[0]
            ),
            text,
        )

    @property
    def direction(self) -> str:
        return self._locale.text_direction

    def number(self, number: int) -> str:
        from babel.numbers import format_decimal

        return format_decimal(number, locale=self._locale)

    def time(self, seconds: float, pattern: str = "") -> str:
        """Return a moment in UTC: its date and time, or the parts that a CLDR skeleton names."""
        from babel.dates import format_date, format_skeleton

        moment = datetime.fromtimestamp(seconds, UTC)
        if pattern:
            return format_skeleton(pattern, moment, UTC, locale=self._locale)
        return f"{format_date(moment, locale=self._locale)}, {moment:%H:%M} UTC"

    @cached_property
    def _locale(self) -> "Locale":
        from babel import Locale, UnknownLocaleError

        try:
            return Locale.parse(self.language, sep="-")
        except (ValueError, UnknownLocaleError):
            return Locale(ENGLISH)


class Languages:
    """Loads catalogues. `locale_dir` overrides plugins' folders, which override built-in ones."""

    def __init__(self, settings: Settings, folders: Sequence[Path]) -> None:
        self._fixed = settings.language
        self._built_in = tuple(one / "locale" for one in folders)
        self._own = (settings.locale_dir,) if settings.locale_dir else ()
        self._files = lru_cache(_CACHED)(catalogues.files_in)
        self._translator = lru_cache(_CACHED)(self._load)
        self._choice = lru_cache(_CACHED)(self._choose)

    def translator(self, accept_language: str = "", plugin_folders: Folders = ()) -> Translator:
        if len(accept_language) > MAX_HEADER_LENGTH:
            accept_language = accept_language[:MAX_HEADER_LENGTH].rpartition(",")[0]
        folders = (*self._built_in, *plugin_folders, *self._own)
        return self._translator(self._fixed or self._choice(accept_language, folders), folders)

    def problems(self) -> list[str]:
        problems = []
        for folder in self._own:
            if not self._files(folder):
                problems.append(f"locale_dir: {folder} has no catalogue, such as de.po.")
            for language, file in sorted(self._files(folder).items()):
                try:
                    catalogues.read(file, language)
                except ValueError as error:
                    problems.append(f"locale_dir: {error}.")
        known = self._known((*self._built_in, *self._own))
        if self._fixed and not {*_with_parent_tags(self._fixed)} & {*known}:
            problems.append(
                f"language: there is no catalogue for {self._fixed}. There are: {', '.join(known)}."
            )
        return problems

    def _known(self, folders: Folders) -> list[str]:
        return sorted({language for folder in folders for language in self._files(folder)})

    def _choose(self, accept_language: str, folders: Folders) -> str:
        try:
            header = AcceptLanguageValidHeader(accept_language)
        except ValueError:
            return ENGLISH
        return str(header.lookup(self._known(folders), default=ENGLISH))

    def _load(self, language: str, folders: Folders) -> Translator:
        messages: dict[str, Message] = {}
        reworded: dict[str, str] = {}
        for tag in dict.fromkeys([ENGLISH, *_with_parent_tags(language)]):
            for file in filter(None, (self._files(folder).get(tag) for folder in folders)):
                try:
                    found = catalogues.read(file, tag)
                except ValueError as error:
                    log.error("A translation catalogue was skipped: %s", error)
                    continue
                messages |= found
                if tag == ENGLISH and file.parent in self._built_in:
                    reworded |= {one.forms[0]: key for key, one in found.items() if " " in key}
        # An id that is an English sentence never changes. To reword it, en.po and the code both get
        # the new text, which exceptions and commands then show. This leads from it back to the id.
        aliases = {text: messages[key] for text, key in reworded.items()}
        return Translator(language, aliases | messages)


def _with_parent_tags(language: str) -> list[str]:
    """Return `pt` and `pt-br` for `pt-br`."""
    parts = language.split("-")
    return ["-".join(parts[:end]) for end in range(1, len(parts) + 1)]
