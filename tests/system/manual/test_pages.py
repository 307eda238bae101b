"""The manual's names, links and search terms. Its sentences are free to change."""

import dataclasses
import json
import re
import sys

import pytest

from authmw import Users
from authmw.config.settings import Settings
from tests.i18n.test_vocabulary import catalogue_texts, messages_in_code
from tests.support.examples import ROOT, run
from tests.support.manual import DOCS, text_of
from tests.support.vocabulary import private_words

PAGES = sorted([*ROOT.glob("*.md"), *DOCS.rglob("*.md")])
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", text_of(page))


def links(page):
    return re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_somewhere(page):
    for link in links(page):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@every_page
def test_no_page_has_a_private_word(page):
    assert private_words(text_of(page)) == []


def test_the_index_leads_to_every_page():
    index = DOCS / "index.md"
    listed = {(DOCS / link.partition("#")[0]).resolve() for link in links(index)}
    assert set(PAGES) - listed == {index, ROOT / "README.md"}


def test_every_setting_is_documented_and_no_other():
    tables = text_of("reference/settings.md", "## All settings")
    documented = re.findall(r"^\| `(\w+)` \|", tables, re.M)
    assert sorted(documented) == sorted(field.name for field in dataclasses.fields(Settings))


def test_every_operation_on_users_is_documented():
    page = text_of("reference/users.md")
    assert [name for name in vars(Users) if name[0] != "_" and f"`{name}(" not in page] == []


def test_the_messages_in_troubleshooting_are_the_products():
    cells = re.findall(r'^\| (".+?") \|', text_of("how-to/troubleshooting.md"), re.M)
    quoted = re.findall('"(.+?)"', " ".join(cells))
    shown = "\n".join([*catalogue_texts(), *messages_in_code()])
    assert len(quoted) > 20
    assert [message for message in quoted if message not in shown] == []


@pytest.mark.system
def test_the_site_has_the_linked_files_and_its_search_has_the_usual_terms(tmp_path):
    run(sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path, cwd=ROOT)
    copy = tmp_path / "repository/examples/proxies/Caddyfile.txt"
    assert copy.read_bytes() == (ROOT / "examples/proxies/Caddyfile").read_bytes()
    guide = (tmp_path / "how-to/forward-auth.html").read_text(encoding="utf-8")
    assert f'href="../{copy.relative_to(tmp_path).as_posix()}"' in guide

    index = json.loads((tmp_path / "search/search_index.json").read_bytes())
    titles = "\n".join(entry["title"].lower() for entry in index["docs"])
    terms = ["csrf", "mfa", "two-factor", "single sign-on", "webauthn", "sign up", "brute-force"]
    terms += ["rate limit", "cors", "roles", "e-mail"]
    assert [term for term in terms if term not in titles] == []
