"""Everything that people read uses the words that they would search for."""

import ast
import dataclasses
import re

import click
import pytest

from authmw import AccountError
from authmw.cli import main
from authmw.config.settings import Settings
from authmw.core.loading import discovery
from authmw.core.methods.method import Options
from authmw.i18n.languages import Languages
from tests.i18n.test_languages import PACKAGE, messages
from tests.support.vocabulary import private_words

# These are stored, in audit details or as the input of a hash, so their wording is fixed.
STORED = {
    "account and address",
    "known devices and address",
    "mail asked for by an address",
    "too many wrong guesses by {}",
    "its remember-me key was copied",
    "sessions: {}, remember-me keys: {}, API tokens: {}",
    "totp seed of {}",
}
PATTERNS_OF_STORED = PACKAGE / "web" / "event_details.py"
REWORDED = {key: one.forms[0] for key, one in messages("en").items() if " " in key}


def catalogue_texts():
    english = messages("en")
    for key in messages("de"):
        yield from english[key].forms if key in english else [key]


def help_pages(command=main, parent=None):
    context = click.Context(command, parent, command.name, terminal_width=1000)
    yield command.get_help(context)
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from help_pages(command.get_command(context, name), context)


def help_of_settings():
    methods = ("htpasswd", "ldap", "oidc", "remote_user", "sql")
    for declared in (Options, *(discovery.find(name, None).Settings for name in methods)):
        yield from (field.metadata["help"] for field in dataclasses.fields(declared))


def strings(node):
    """Yield the string literals, except docstrings. An f-string has `{}` for each value."""
    match node:
        case ast.Expr(ast.Constant()):
            return
        case ast.Constant(str(text)):
            yield text
        case ast.JoinedStr(parts):
            yield "".join(one.value if isinstance(one, ast.Constant) else "{}" for one in parts)
            for one in parts:
                if isinstance(one, ast.FormattedValue):
                    yield from strings(one.value)
        case _:
            for child in ast.iter_child_nodes(node):
                yield from strings(child)


def messages_in_code():
    for file in PACKAGE.rglob("*.py"):
        if "migrations" not in file.parts and file != PATTERNS_OF_STORED:
            for text in strings(ast.parse(file.read_bytes())):
                is_sql = re.match(r"\s*(SELECT|INSERT|UPDATE|CREATE) ", text)
                if (" " in text or text.isupper()) and not is_sql and text not in STORED:
                    yield text


@pytest.mark.parametrize(
    ("collect", "at_least"),
    [
        (catalogue_texts, 600),
        (help_pages, 40),
        (help_of_settings, 60),
        (messages_in_code, 900),
    ],
)
def test_no_text_has_a_private_word(collect, at_least):
    texts = list(collect())
    assert len(texts) >= at_least
    assert [text for text in texts if private_words(text)] == []


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("Give an e-mail address. The address is checked.", ["address"]),
        ("Addresses to register", ["Addresses"]),
        ("We have sent you a letter.", ["letter"]),
        ("The forgery check", ["forgery"]),
        ("Clear throttling, or the throttle", ["throttling", "throttle"]),
        ("The seed is encrypted.", ["seed"]),
        ("Forget the wrong guesses.", ["wrong guesses"]),
        ("Its remember-me key ends.", ["remember-me key"]),
        ("Mend the settings.", ["Mend"]),
        ("An IP address, an IPv6 address and two e-mail\naddresses", []),
        ("Give --address, `address`, {address!r} or [this](#seed).", []),
        ("```\nthrottle = `1`\nseed\n```", []),
        ("It starts with a letter, and has letters, digits and capital letters.", []),
        ("We recommend CSRF (cross-site request forgery) protection. See throttle_cleared.", []),
    ],
)
def test_the_check_finds_private_words_and_only_those(text, found):
    assert private_words(text) == found


def test_the_code_has_the_new_wording_of_each_reworded_id():
    assert REWORDED
    assert set(REWORDED.values()) - set(messages_in_code()) == set()


def test_an_exception_has_the_new_wording_and_is_translated_by_its_id(make_site, tmp_path):
    entry = 'msgid "{name!r} is the name of guests."\nmsgstr "Nicht {name}!"\n'
    (tmp_path / "de.po").write_text(entry)
    with pytest.raises(AccountError, match=r"^'Anonymous' is reserved for guests\.$") as caught:
        make_site().users.add("Anonymous")
    languages = Languages(Settings(locale_dir=tmp_path), [PACKAGE / "web"])
    template, values = caught.value.template, caught.value.values
    shown = {one: languages.translator(one)(template, **values) for one in ("en", "de", "es")}
    assert shown == {
        "en": "'Anonymous' is reserved for guests.",
        "de": "Nicht Anonymous!",
        "es": "«Anonymous» está reservado para los invitados.",
    }
