import json
import re

import pytest

from tests.promises.stored import RELEASES
from tests.promises.surface import DJANGO_MODULES, MODULES, broken, surface
from tests.support.manual import DOCS


@pytest.fixture(scope="module")
def present():
    return surface()


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_program_written_against_a_release_still_works(release, present):
    assert broken(json.loads((release / "surface.json").read_text()), present) == []


@pytest.mark.parametrize(
    ("new", "breaks"),
    [
        (["a", "b=1", "*c=2"], False),
        (["a", "b=1", "d=3", "*e=4", "*c=2", "**"], False),
        (["a", "d=3", "b=1", "*c=2"], True),
        (["a", "b=2", "*c=2"], True),
        (["a", "b=1", "*c=2", "*d"], True),
        (["x", "b=1", "*c=2"], True),
        (["a", "b=1"], True),
        ("attribute", True),
        (None, True),
    ],
)
def test_what_counts_as_a_break(new, breaks):
    assert broken({"f": ["a", "b=1", "*c=2"]}, {"f": new} if new else {}) == ["f"] * breaks


def test_the_whole_surface_is_listed_on_its_page(present):
    """So that nothing becomes public by accident. Each line of the page lists one thing's parts."""
    page = (DOCS / "interface.md").read_text()
    lines = [set(re.findall(r"`([^`]+)`", line)) for line in page.splitlines()]
    unlisted = [
        name
        for name in present
        if (words := _as_listed(name, present)) and not any(map(words.issubset, lines))
    ]
    assert unlisted == []


def test_every_setting_of_a_family_is_explained_on_a_page(present):
    pages = [page.read_text() for page in DOCS.rglob("*.md") if page.name != "interface.md"]

    def is_explained(family, key):
        own = (page for page in pages if f"{family}." in page)
        return any(
            re.search(rf"^\| [^|]*`({family}\.)?{key}(\.<name>)?`", page, re.M) for page in own
        )

    dotted = [name for name in present if re.match(r"setting \S+\.", name)]
    keys = [name.split()[1].split(".") for name in dotted if _as_listed(name, present)]
    assert len(keys) > 50
    assert [key for key in keys if not is_explained(*key)] == []


def _as_listed(name, present):
    """Return the words that one line of the page must have."""
    kind, *words = name.split()
    if kind == "value":  # on the setting's own page
        return set()
    if kind == "python":
        *owner, last = words[0].split(".")
        module = ".".join(owner)
        return {module if module in MODULES + DJANGO_MODULES else owner[-1], last}
    if kind == "setting":
        family, dot, key = words[0].rpartition(".")
        is_secrets_file = key.endswith("_file") and name.removesuffix("_file") in present
        return set() if is_secrets_file else {family + dot, key} - {""}
    if kind == "command":
        options = [word for word in words if word.startswith("-")]
        command = " ".join(word for word in words[1:] if word not in options)
        return {command or "authmw", *options}
    return {words[-1]}
