"""Reading the manual's examples, so that tests run exactly what it shows."""

import re
from contextlib import closing, contextmanager
from pathlib import Path

from flask import Flask

from authmw import AuthMiddleware
from tests.support.examples import ROOT
from tests.support.site import echo

DOCS = ROOT / "docs"


def text_of(page, heading=None):
    """Return a page of docs/, or its part from a heading to the next of that rank or higher."""
    text = (DOCS / page).read_text(encoding="utf-8")
    if heading is None:
        return text
    rank = len(heading.partition(" ")[0])
    return re.split(rf"\n#{{2,{rank}}} ", text.split(f"\n{heading}\n")[1])[0]


def code_blocks(page, heading=None):
    """Return the language and text of each block."""
    return re.findall(r"^```(\w+)\n(.*?)^```", text_of(page, heading), re.M | re.S)


def blocks(page, language, heading=None):
    return [text for one, text in code_blocks(page, heading) if one == language]


def files_of(page):
    """Return, by name, the blocks whose first line is a comment that names a file."""
    return {name: text for _, text in code_blocks(page) if (name := file_name(text))}


def file_name(block):
    comment = re.match(r"(?:#|/\*|\{#) ([\w/-]+\.\w+|Caddyfile)( \*/| #\})?\n", block)
    return comment and comment[1]


def save(folder, name, text):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")


def apply_diff(folder, diff):
    """Apply a diff without line numbers. A removed `...` stands for the rest of a function."""
    for name, hunks in re.findall(r"^--- (.*)\n((?:(?!--- ).*\n)*)", diff, re.M):
        text = "\n" + (folder / name).read_text(encoding="utf-8")
        for hunk in hunks.split("@@\n"):
            lines = hunk.splitlines(keepends=True)
            old = "\n" + "".join(line[1:] for line in lines if line[0] != "+")
            new = "\n" + "".join(line[1:] for line in lines if line[0] != "-")
            pattern = re.escape(old).replace(re.escape("    ...\n"), r"(?:    .*\n)+")
            found = re.findall(pattern, text)
            assert len(found) == 1, f"{name} does not have this exactly once:{old}"
            text = text.replace(found[0], new)
        save(folder, name, text[1:])


def replaced(text, replacements):
    for made_up, ours in replacements.items():
        assert made_up in text, made_up
        text = text.replace(made_up, str(ours))
    return text


@contextmanager
def configured(code, **more):
    """Run a guide's code on a Flask application, and yield it. Unknown paths are echoed."""
    app = Flask("app", root_path=Path.cwd())
    app.add_url_rule("/<path:path>", "echo", lambda path: echo)

    def middleware(inner, **settings):
        return AuthMiddleware(inner, **settings, **more)

    exec(code, {"app": app, "AuthMiddleware": middleware})
    with closing(app.wsgi_app):
        yield app
