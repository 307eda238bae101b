"""Finding the names that a template needs, in all its branches, without rendering it."""

from collections.abc import Iterable, Iterator, Set

import jinja2
from jinja2 import meta, nodes

from authmw.web.pages import Pages

_ALLOW_UNDEFINED = ("defined", "undefined", "default", "d")


def with_referenced(pages: Pages, name: str) -> dict[str, nodes.Template]:
    """Return a template's syntax tree, and those of all that it extends, includes or imports."""
    trees, names = {}, [name]
    for one in names:  # the list grows meanwhile
        try:
            trees[one] = pages.parse(one)
        except (jinja2.TemplateError, ValueError, OSError):  # start-up reports it if it is needed
            continue
        referenced = meta.find_referenced_templates(trees[one])
        names += [other for other in referenced if other and other not in names]
    return trees


def read_by(trees: Iterable[nodes.Template]) -> set[str]:
    """Return the names that these templates take from outside."""
    return {
        name
        for tree in trees
        for name in meta.find_undeclared_variables(tree) - _imported_or_macros(tree)
    }


def defined_by(tree: nodes.Template) -> set[str]:
    """Return the names that a template may pass on to those that it extends or includes."""
    stored = {one.name for one in tree.find_all(nodes.Name) if one.ctx == "store"}
    return stored | _imported_or_macros(tree)


def unguarded(node: nodes.Node, missing: Set[str], elsewhere: Set[str]) -> Iterator[nodes.Name]:
    """Yield each use of a `missing` name, unless the template allows for its absence.

    `elsewhere` are the names that some page has. A template that several pages share may have
    a macro for one of them, and may ask for such a name with a plain `if`.
    """
    if isinstance(node, nodes.Macro):
        missing -= elsewhere
    if isinstance(node, nodes.Name) and node.name in missing:
        yield node
    allowed_for = {_asked_for(one, elsewhere) for one in _conditions(node)} & missing
    if isinstance(node, nodes.If) and allowed_for:
        # The branch for when the name is there is never taken, so it may use other names too.
        taken = node.body if _holds_without(node.test) else [*node.elif_, *node.else_]
        for child in taken:
            yield from unguarded(child, missing - allowed_for, elsewhere)
    elif not allowed_for:
        for child in node.iter_child_nodes(exclude=("node",) if _optional_name(node) else ()):
            yield from unguarded(child, missing, elsewhere)


def _holds_without(test: nodes.Node) -> bool:
    """Tell whether a test is of the form `not x`, `x is not defined` or `x is undefined`."""
    if isinstance(test, nodes.Not):
        return not _holds_without(test.node)
    return isinstance(test, nodes.Test) and test.name == "undefined"


def _conditions(node: nodes.Node) -> list[nodes.Node]:
    """Return every part of the expression that decides whether the rest of a node is evaluated."""
    if isinstance(node, nodes.If | nodes.CondExpr):
        return [node.test, *node.test.find_all(nodes.Node)]
    if isinstance(node, nodes.And | nodes.Or):
        return [node.left, *node.left.find_all(nodes.Node)]
    return []


def _asked_for(node: nodes.Node, elsewhere: Set[str]) -> str:
    if isinstance(node, nodes.Name):
        return node.name if node.name in elsewhere else ""
    return _optional_name(node)


def _optional_name(node: nodes.Node) -> str:
    """Return the `x` of `x is defined` or `x | default`, and "" for any other node."""
    if isinstance(node, nodes.Test | nodes.Filter) and node.name in _ALLOW_UNDEFINED:
        return node.node.name if isinstance(node.node, nodes.Name) else ""
    return ""


def _imported_or_macros(tree: nodes.Template) -> set[str]:
    imported = [name for one in tree.find_all(nodes.FromImport) for name in one.names]
    return {
        *(name if isinstance(name, str) else name[1] for name in imported),
        *(one.target for one in tree.find_all(nodes.Import)),
        *(one.name for one in tree.find_all(nodes.Macro)),
    }
