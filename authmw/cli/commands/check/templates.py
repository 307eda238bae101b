"""Checks of the templates in `template_dir`: their names are looked up, and their pages rendered.

Rendering alone would miss the branches that the sample values do not take.
"""

import traceback
from collections.abc import Iterator
from dataclasses import replace

from jinja2 import nodes

from authmw.app import discovery
from authmw.app.runtime import Runtime
from authmw.cli.commands.check import samples
from authmw.cli.commands.check.finding import Finding, Level, problem_of
from authmw.cli.commands.check.template_names import defined_by, read_by, unguarded, with_referenced
from authmw.web.pages import Pages

_REMEDY = (
    "authmw renders its pages without your application. Use a variable from the manual's "
    "template reference, or ask first whether the name `is defined`."
)
_CORRECT_IT = "Correct that line. If it is in a macro such as url_for, add the case that it lacks."


class TemplateCheck:
    """Use it only once the site's templates compile."""

    def __init__(self, runtime: Runtime) -> None:
        settings, folders = runtime.services.settings, discovery.folders(runtime.config.features)
        self._pages, self._translator = runtime.pages, runtime.languages.translator()
        self.originals = Pages(replace(settings, template_dir=None), folders)
        self.variables: dict[str, set[str]] = {}  # by built-in template
        parts = []
        for name in self.originals.names():
            trees = with_referenced(self.originals, name)
            self.variables[name] = read_by(trees.values()) | samples.unread_by(name)
            if not any(tree.find(nodes.Extends) for tree in trees.values()):
                parts.append(name)
        self._anywhere = set[str]().union(*self.variables.values())
        # A section or a file of macros has the variables of whichever page uses it.
        self.variables |= dict.fromkeys(parts, self._anywhere)

    def findings(self) -> list[Finding]:
        # Pages share a template such as base.html, and so its mistakes. Each is reported once.
        found: dict[str, Finding] = {}
        for page in dict.fromkeys([*samples.PLAIN_PAGES, *self.variables]):
            for mistake, finding in [*self._unknown_names(page)] or self._failures(page):
                found.setdefault(mistake, finding)
        return list(found.values())

    def render(self, pages: Pages, page: str, without: str = "") -> Exception | None:
        """Render a page with sample values, and return what that raises."""
        names = self.variables[page] - {without, *pages.environment.globals}
        values = {name: samples.SAMPLES.get(name, samples.StandIn()) for name in names}
        try:
            pages.environment.get_template(page).render(values, _=self._translator)
        except Exception as error:
            return error
        return None

    def _unknown_names(self, page: str) -> Iterator[tuple[str, Finding]]:
        trees = with_referenced(self._pages, page)
        known = self.variables[page].union(*map(defined_by, trees.values()))
        for name in filter(self._pages.is_own, trees):
            for use in unguarded(trees[name], read_by([trees[name]]) - known, self._anywhere):
                mistake = f"template_dir: {name}, line {use.lineno}: {use.name!r} is undefined"
                where = f" on the page {page}" if use.name in self._anywhere else ""
                yield mistake, problem_of(f"{mistake}{where}.", _REMEDY)

    def _failures(self, page: str) -> Iterator[tuple[str, Finding]]:
        if self.render(self.originals, page):  # the samples are at fault, and not the site
            return
        error, visitor = (
            self.render(self._pages, page) or self.render(self._pages, page, "error"),
            "",
        )
        if not error and page in samples.SOMETIMES_WITHOUT_USER:
            error, visitor = self.render(self._pages, page, without="user"), " for a guest"
        if error:
            mistake = f"template_dir: {self._place(error) or page}: {str(error).rstrip('.')}"
            level: Level = "problem" if page in samples.PLAIN_PAGES else "warning"
            text = f"{mistake}, when {page} is rendered{visitor} with sample values."
            yield mistake, Finding(level, text, _CORRECT_IT)

    def _place(self, error: Exception) -> str:
        """Return the line of the site's own templates that was reached last."""
        frames = traceback.extract_tb(error.__traceback__)
        own = [one for one in frames if self._pages.is_own(one.filename)]
        return f"{own[-1].filename}, line {own[-1].lineno}" if own else ""
