import sys
from contextlib import ExitStack

import pytest

from tests.support.manual import blocks, configured, files_of, replaced, save


@pytest.fixture
def guide(tmp_path, monkeypatch, clock):
    """Save a page's files, and return the Flask application that its configuration gives.

    `replacing` maps the page's made-up names to the test's own. `before` and `after` are more
    code, and `more` are further settings.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def follow(page, heading=None, replacing=None, before="", after="", **more):
        for name, text in files_of(page).items():
            save(tmp_path, name, text)
        code = next(one for one in blocks(page, "python", heading) if "AuthMiddleware(" in one)
        code = before + replaced(code, replacing or {}) + after
        return stack.enter_context(configured(code, clock=clock, **more))

    with ExitStack() as stack:
        yield follow
    sys.modules.pop("roster", None)
