"""Following a page of the manual in a copy of a project, as a reader would."""

import os
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from bs4 import BeautifulSoup

from tests.support.examples import ROOT, Visit


def code_blocks(page, heading):
    """Return the language and text of each block between a heading and the next of its rank."""
    marks = heading.partition(" ")[0]
    text = (ROOT / "docs/existing" / page).read_text(encoding="utf-8")
    section = text.split(f"\n{heading}\n")[1].partition(f"\n{marks} ")[0].partition("\n## ")[0]
    return re.findall(r"^```(\w+)\n(.*?)^```", section, re.M | re.S)


class Project:
    """A copy of one of the projects here, or of `original` as it is by now."""

    def __init__(self, name, into, original=None):
        self.page = f"{name}.md"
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
        steps = {"sh": partial(self.run, stdin=stdin), "python": self._write, "diff": self._change}
        for heading in headings:
            for language, text in code_blocks(self.page, heading):
                steps[language](text)

    def _change(self, diff):
        """Apply a diff without line numbers. A removed `...` stands for the rest of a function."""
        for name, hunks in re.findall(r"^--- (.*)\n((?:(?!--- ).*\n)*)", diff, re.M):
            file = self.folder / name
            text = "\n" + file.read_text(encoding="utf-8")
            for hunk in hunks.split("@@\n"):
                lines = hunk.splitlines(keepends=True)
                old = "\n" + "".join(line[1:] for line in lines if line[0] != "+")
                new = "\n" + "".join(line[1:] for line in lines if line[0] != "-")
                pattern = re.escape(old).replace(re.escape("    ...\n"), r"(?:    .*\n)+")
                found = re.findall(pattern, text)
                assert len(found) == 1, f"{name} does not have this exactly once:{old}"
                text = text.replace(found[0], new)
            file.write_text(text[1:], encoding="utf-8")

    def _write(self, text):
        name = text.partition("\n")[0].removeprefix("# ")
        (self.folder / name).write_text(text, encoding="utf-8")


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
