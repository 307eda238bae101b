"""Rendering the subject and body of an e-mail in the recipient's language."""

from pathlib import Path
from urllib.parse import urlsplit

from authmw.config.settings import Settings
from authmw.core.mail.sender import Letter
from authmw.i18n.languages import Languages


class Writer:
    def __init__(self, settings: Settings) -> None:
        self._languages = Languages(settings, [Path(__file__).parent])
        self._site = settings.site_name or urlsplit(settings.base_url).hostname

    def __call__(self, letter: Letter) -> tuple[str, str]:
        words = self._languages.words(letter.language)
        values = {"site": self._site or words("MAIL_UNNAMED_SITE"), **letter.values}
        subject = words(f"MAIL_{letter.kind}_SUBJECT", **values)
        return subject, words(f"MAIL_{letter.kind}", **values) + "\n"
