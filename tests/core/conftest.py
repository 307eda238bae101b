import logging
import textwrap

import pytest


@pytest.fixture
def foo_site(make_site, foo):
    """A site whose only method is foo, which knows mira."""
    return make_site(method=foo)


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.DEBUG, "authmw")
    return caplog


@pytest.fixture
def plugin_dir(tmp_path):
    folder = tmp_path / "plugins"
    folder.mkdir()
    return folder


@pytest.fixture
def drop_in(plugin_dir):
    """Write `auth_<name>.py` from pieces of source, with all of authmw's names imported."""

    def write(name, *pieces):
        source = "\n".join(["from authmw import *", *map(textwrap.dedent, pieces)])
        (plugin_dir / f"auth_{name}.py").write_text(source)

    return write
