"""Access rules in a tree of path segments, so that finding a path's rules never scans them all."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from authmw.config.patterns import Pattern
from authmw.core.access.paths import as_in_wsgi

LOGIN, GROUP, PERMISSION = "require_login", "require_group", "require_permission"
PUBLIC, BYPASS = "public", "bypass"


class Rule(NamedTuple):
    setting: str
    pattern: Pattern
    name: str = ""  # of the group or permission

    @property
    def is_exemption(self) -> bool:
        return self.setting in (PUBLIC, BYPASS)

    def __str__(self) -> str:
        return f"{self.setting}{'.' if self.name else ''}{self.name} = {self.pattern}"


class Node:
    """One path, and the rules that name it. Those with `exact:` are in its child None."""

    __slots__ = ("children", "parent", "rules")

    def __init__(self, parent: "Node | None" = None) -> None:
        self.parent = parent
        self.children: dict[str | None, Node] = {}
        self.rules: dict[str, list[Rule]] = {}  # by host

    def add(self, rule: Rule) -> "Node":
        """Put a rule below this root, and return its node."""
        pattern, node = rule.pattern, self
        segments = as_in_wsgi(pattern.path).split("/")[1:]
        for key in [*segments, None] if pattern.is_exact else filter(None, segments):
            if key not in node.children:
                node.children[key] = Node(node)
            node = node.children[key]
        node.rules.setdefault(pattern.host, []).append(rule)
        return node

    def find(self, path: str) -> "Node":
        """Return the deepest node below this root that covers a path, which is taken literally."""
        node = self
        if not node.children:
            return node
        for segment in path[1:].split("/"):
            if segment not in node.children:
                return node
            node = node.children[segment]
        return node.children.get(None, node)

    def upwards(self) -> Iterator["Node"]:
        node: Node | None = self
        while node:
            yield node
            node = node.parent

    def deciding(self, host: str, verbs: str) -> list[Rule]:
        """Return the requirements that hold here, and the exemptions that lift all others."""
        found: list[Rule] = []
        below: set[Pattern] = set()  # the exemptions on longer paths
        for node in self.upwards():
            named: Iterable[Rule] = (one for key in {"", host} for one in node.rules.get(key, ()))
            own = [rule for rule in named if rule.pattern.verbs in ("", verbs)]
            beside = {rule.pattern for rule in own if rule.is_exemption}
            found += [rule for rule in own if not _is_lifted(rule, below, beside)]
            below |= beside
        return found


def _is_lifted(rule: Rule, below: set[Pattern], beside: set[Pattern]) -> bool:
    if rule.is_exemption:
        return bool(below)
    # Only an exemption that names the host, so that `public = /docs` opens no private host.
    is_by_path = any(one.host or not rule.pattern.host for one in below)
    return is_by_path or any(one.is_narrower_than(rule.pattern) for one in beside)
