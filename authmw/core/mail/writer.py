"""Rendering the subject and body of an e-mail in the recipient's language."""

from pathlib import Path
from urllib.parse import urlsplit

from authmw.config.settings import Settings
from authmw.core.mail.sender import Mail
from authmw.i18n.languages import Languages


class MailRenderer:
    def __init__(self, settings: Settings) -> None:
        self._languages = Languages(settings, [Path(__file__).parent])
        self._site = settings.site_name or urlsplit(settings.base_url).hostname

    def __call__(self, message: Mail) -> tuple[str, str]:
        translator = self._languages.translator(message.language)
        values = {"site": self._site or translator("MAIL_UNNAMED_SITE"), **message.values}
        subject = translator(f"MAIL_{message.kind}_SUBJECT", **values)
        return subject, translator(f"MAIL_{message.kind}", **values) + "\n"
