import re
from pathlib import Path

import pytest
from babel.messages import Catalog
from babel.messages.mofile import write_mo

import authmw
from authmw import ConfigError
from authmw.i18n import catalogues
from tests.support.fakes import attempt
from tests.support.manual import files_of

PACKAGE = Path(authmw.__file__).parent
FOLDERS = sorted(PACKAGE.rglob("locale"))
EXAMPLES = files_of("how-to/change-wording.md")
TRANSLATED = ["de", "es", "fr"]


def heading(site, accept_language):
    page = site.browser().get("/wiki/auth/login", headers={"Accept-Language": accept_language})
    return page.html.html["lang"], page.html.h1.text


def messages(language):
    found = {}
    for folder in FOLDERS:
        own = catalogues.read(folder / f"{language}.po", language)
        assert own.keys() & found.keys() == set(), "an id stands in two catalogues"
        found |= own
    return found


def placeholders(*texts):
    return {name for text in texts for name, _ in catalogues.PLACEHOLDER.findall(text)}


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("de-CH,de;q=0.9,en;q=0.8", ("de", "Anmelden")),
        ("FR-ca", ("fr", "Se connecter")),
        ("ja, de;q=0.3, es;q=0.5", ("es", "Iniciar sesión")),
        ("es," + "xx," * 5000, ("es", "Iniciar sesión")),
        *((odd, ("en", "Sign in")) for odd in ("", "*", "de;q=0", "ja", "../de", "\xff;q=x")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_the_header_chooses_the_language(site, header, expected):
    assert heading(site, header) == expected


def test_the_setting_wins_over_the_header(make_site):
    assert heading(make_site(language="de_AT"), "fr") == ("de-at", "Anmelden")
    assert heading(make_site(language="auto"), "fr") == ("fr", "Se connecter")


@pytest.mark.parametrize(("language", "reason"), [("it", "There are: de, en"), ("de fr", "auto")])
def test_an_unknown_language_stops_the_start(make_site, language, reason):
    with pytest.raises(ConfigError, match=f"language: .*{reason}"):
        make_site(language=language)


def test_json_has_the_id_and_its_translation_with_the_right_plural(site, clock):
    browser = site.browser(HTTP_ACCEPT_LANGUAGE="fr")
    answer = browser.get("/wiki/auth/me", status=401).json
    assert answer == {"error_msg": "LOGIN_REQUIRED", "message": "Connectez-vous pour continuer."}
    assert [attempt(site) for _ in range(10)] == [401] * 10
    assert browser.sign_in_json(status=429).json["message"].endswith("dans 15 minutes.")
    clock.advance(minutes=14)
    assert browser.sign_in_json(status=429).json["message"].endswith("dans une minute.")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_site_changes_a_message_and_keeps_the_rest(make_site, tmp_path, encoding):
    example = EXAMPLES["locale/en.po"]
    (tmp_path / "en.po").write_text(example, encoding=encoding, newline="\r\n")
    site = make_site(locale_dir=tmp_path)
    assert [heading(site, one)[1] for one in ("en", "de")] == ["Log in", "Anmelden"]
    assert [attempt(site) for _ in range(10)] == [401] * 10
    site.browser().sign_in(status=429).mustcontain("a break of 15 minutes", "Username")


def test_a_site_adds_a_language_in_gettexts_layout(make_site, tmp_path):
    folder, catalog = tmp_path / "ar" / "LC_MESSAGES", Catalog("ar")
    folder.mkdir(parents=True)
    catalog.add("SIGN_IN", "دخول <b>{title.__class__}{")
    with (folder / "authmw.mo").open("wb") as file:
        write_mo(file, catalog)
    browser = make_site(locale_dir=tmp_path).browser(HTTP_ACCEPT_LANGUAGE="ar-EG")
    page = browser.get("/wiki/auth/login")
    page.mustcontain('lang="ar" dir="rtl"', "دخول &lt;b&gt;{title.__class__}{", "Username")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("notes.txt", b""),
        ("de.po", b'msgid "SIGN_IN"\nmsgtsr "Los"\n'),
        ("de.po", b'msgid "SIGN_IN"\nmsgstr "Gr\xfc\xdfe"\n'),
        ("de.po", b'msgid ""\nmsgstr "Plural-Forms: nplurals=2; plural=open();\\n"\n'),
        ("de/LC_MESSAGES/authmw.mo", b"no catalogue"),
        ("de/LC_MESSAGES/authmw.mo", b""),
    ],
)
def test_a_catalogue_that_cannot_be_read_stops_the_start(make_site, tmp_path, name, content):
    file = tmp_path / "locale" / name
    file.parent.mkdir(parents=True)
    file.write_bytes(content)
    with pytest.raises(ConfigError, match=r"locale_dir: .*(de\.po|authmw\.mo)"):
        make_site(locale_dir=tmp_path / "locale")


def test_a_plugin_brings_messages_and_the_site_overrides_them(make_site, tmp_path):
    texts = {"locale/en.po": "Closed", "locale/de.po": "Zu", "own/de.po": "Geschlossen"}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f'msgid "CLUB_CLOSED"\nmsgstr "{text}"\n')
    (tmp_path / "auth_club.py").write_text(EXAMPLES["plugins/auth_club.py"])

    def told(language, **more):
        site = make_site(method="club", plugin_dir=tmp_path, **more)
        return site.browser(HTTP_ACCEPT_LANGUAGE=language).sign_in_json(status=503).json["message"]

    assert [told("de"), told("fr")] == ["Zu", "Closed"]
    assert told("de", locale_dir=tmp_path / "own") == "Geschlossen"


@pytest.mark.parametrize("language", TRANSLATED)
def test_each_translation_is_whole_and_keeps_the_placeholders(language):
    english, own = messages("en"), messages(language)
    assert english.keys() - own.keys() == set()
    assert own.keys() == messages("de").keys()
    for key, message in own.items():
        source = english[key].forms if key in english else (key,)
        assert len(message.forms) == len(source), key
        assert placeholders(*message.forms) == placeholders(*source), key


def test_every_id_in_a_template_has_a_message():
    calls = re.findall(
        r'\b_\("([A-Z0-9_]+)"(?! ~)', "".join(map(Path.read_text, PACKAGE.rglob("*.html")))
    )
    assert len(calls) > 100
    assert set(calls) - messages("en").keys() == set()


def test_an_id_that_is_english_text_is_still_used_in_the_code():
    sources = "".join(map(Path.read_text, PACKAGE.rglob("*.py")))
    joined = re.sub(r'"\s*\n\s*"', "", sources).replace("\\\\", "\\")
    texts = messages("de").keys() - messages("en").keys()
    assert texts
    assert [text for text in texts if text not in joined] == []
