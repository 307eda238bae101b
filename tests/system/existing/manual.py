"""Following a page of the manual in a copy of a project, as a reader would."""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from bs4 import BeautifulSoup

from tests.support.examples import ROOT, Visit
from tests.support.manual import apply_diff, code_blocks, file_name, save

GUIDES = {
    "django": "how-to/existing-django.md",
    "flask": "how-to/move-from-flask-login.md",
    "pyramid": "how-to/existing-pyramid.md",
}


class Project:
    """A copy of one of the projects here, or of `original` as it is by now."""

    def __init__(self, name, into, original=None):
        self.page = GUIDES[name]
        source = original.folder if original else Path(__file__).parent / "projects" / name
        self.folder = shutil.copytree(source, into / name)
        environment = {
            **{key: text for key, text in os.environ.items() if not key.startswith("AUTHMW_")},
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "PYTHONPATH": os.pathsep.join([str(self.folder), str(ROOT)]),
            "PYTHONUTF8": "1",
        }
        self.options = {"cwd": self.folder, "env": environment}

    def run(self, script, stdin=""):
        """Return all that the shell commands printed."""
        done = subprocess.run(
            ["sh", "-ec", script],
            input=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            timeout=180,
            **self.options,
        )
        assert done.returncode == 0, f"{script}\n{done.stdout}"
        return done.stdout

    def follow(self, *headings, stdin=""):
        """Run each section's commands, write its files, and make the changes in its diffs."""
        steps = {
            "sh": partial(self.run, stdin=stdin),
            "python": lambda text: save(self.folder, file_name(text), text),
            "diff": partial(apply_diff, self.folder),
        }
        for heading in headings:
            for language, text in code_blocks(self.page, heading):
                steps[language](text)


class Reader(Visit):
    """A visitor to either project's pages of notes."""

    @property
    def notes(self):
        assert self.status == 200, self.text
        return [item.text for item in self._page("li", class_="note")]

    def send(self, form_id, **typed):
        form = self._page.find("form", id=form_id)
        hidden = {field["name"]: field["value"] for field in form("input", type="hidden")}
        return self.go(form["action"], {**hidden, **typed})

    @property
    def _page(self):
        return BeautifulSoup(self.text, "html.parser")
