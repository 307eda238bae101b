"""Reading gettext translation catalogues. Babel is imported only when the first is needed."""

import gettext
import io
import re
import struct
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from authmw.config.settings import language_tag
from authmw.files.textfile import read_text

if TYPE_CHECKING:
    from babel.messages import Catalog

DOMAIN = "authmw"
PLACEHOLDER = re.compile(r"\{(\w+)(!r)?\}")


class Message(NamedTuple):
    forms: tuple[str, ...]
    form_for: Callable[[int], int]


def files_in(folder: Path) -> dict[str, Path]:
    """Return each language's file: `de.po`, or gettext's `de/LC_MESSAGES/authmw.po` or `.mo`."""
    found = [
        (file.parent.parent.name, file)
        for kind in ("mo", "po")
        for file in folder.glob(f"*/LC_MESSAGES/{DOMAIN}.{kind}")
    ]
    found += [(file.stem, file) for file in folder.glob("*.po")]
    return {tag: file for name, file in found if (tag := language_tag(name))}


def read(file: Path, language: str) -> dict[str, Message]:
    """Return the messages that are translated and not fuzzy, or raise ValueError."""
    from babel.messages.pofile import PoFileError

    source = None if file.suffix == ".mo" else read_text(file)
    try:
        catalog = _parse(file, source, language)
        form_for = gettext.c2py(catalog.plural_expr)
    except (PoFileError, OSError, LookupError, ValueError, struct.error) as error:
        raise ValueError(f"cannot read {file}: {error}") from None
    texts = {_forms(one.id)[0]: _forms(one.string) for one in catalog if one.id and not one.fuzzy}
    return {key: Message(forms, form_for) for key, forms in texts.items() if all(forms)}


def _parse(file: Path, source: str | None, language: str) -> "Catalog":
    from babel.messages.mofile import read_mo
    from babel.messages.pofile import read_po

    if source is None:
        return read_mo(io.BytesIO(file.read_bytes()))
    text = io.StringIO(source)
    return read_po(text, language.partition("-")[0], ignore_obsolete=True, abort_invalid=True)


def _forms(text: str | Iterable[str] | None) -> tuple[str, ...]:
    return (text or "",) if text is None or isinstance(text, str) else tuple(text)
