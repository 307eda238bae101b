"""Sites override templates by name and translate messages by id, so neither may disappear."""

import json
from pathlib import Path

from authmw.app import discovery
from tests.i18n.test_languages import messages

RECORDED = json.loads(Path(__file__).with_name("v0_1_pages.json").read_text())


def test_every_template_of_the_first_release_is_still_found_by_its_name():
    found = {file.name for folder in discovery.folders() for file in folder.glob("templates/*")}
    assert set(RECORDED["templates"]) - found == set()


def test_every_message_id_of_the_first_release_is_still_in_the_catalogues():
    assert set(RECORDED["message ids"]) - messages("de").keys() == set()
