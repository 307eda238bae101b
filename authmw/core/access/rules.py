"""Access rules: what a request needs, given its path, host and verb."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

from authmw.base.cache import BoundedCache
from authmw.base.hosts import host_name
from authmw.base.model import ANONYMOUS, User
from authmw.config.patterns import READ, Pattern
from authmw.core.access import paths
from authmw.core.access.target import BOTH, DESTINATION, OTHER_PATHS, Target
from authmw.core.access.tree import BYPASS, GROUP, PERMISSION, Node, Rule
from authmw.core.request import RequestInfo

MAX_PATHS = MAX_HOSTS = 8  # in one request's headers
MAX_CACHED = 4096
MAX_CACHED_LENGTH = 300  # of a path, with the hosts if the rules depend on those
_FEW = 20  # a binary search costs about as much as looking at this many names

EVERY_HOST = "*"  # stands for a host that no rule names


class Need(NamedTuple):
    login: bool = False
    groups: frozenset[frozenset[str]] = frozenset()  # the user must be in one group from each set
    permissions: frozenset[str] = frozenset()  # the user must have them all
    bypass: bool = False

    def allows(self, user: User) -> bool:
        if self.login and user.user_id == ANONYMOUS:
            return False
        for name in self.permissions:
            if not _has_any(user.permissions, frozenset([name])):
                return False
        for either in self.groups:  # noqa: SIM110, since a generator would slow every request
            if not _has_any(user.groups, either):
                return False
        return True


def _has_any(held: Sequence[str], wanted: frozenset[str]) -> bool:
    # A user may be in hundreds of groups. Their names are sorted, so try a binary search first.
    if len(held) > _FEW * len(wanted):
        for name in wanted:
            if held[bisect_right(held, name) - 1] == name:
                return True
    return not wanted.isdisjoint(held)


_Reading = tuple[Node, str, str]  # one way to read a request: its path, host and kind of verb


class Rules:
    """`known_host` is named besides the rules' own hosts, so it need not meet theirs."""

    def __init__(self, rules: Sequence[Rule], known_host: str = "") -> None:
        self._root = Node()
        self._nodes = list(dict.fromkeys(map(self._root.add, rules)))
        self.hosts = {rule.pattern.host for rule in rules} - {""}
        self._known_host = known_host
        self._has_verbs = any(rule.pattern.verbs for rule in rules)
        self._is_by_path_alone = not (self.hosts or self._has_verbs)
        self._need_at = lru_cache(MAX_CACHED)(_need_of)
        self._known: BoundedCache[str | Target, Need] = BoundedCache(MAX_CACHED)
        is_uniform = self._is_by_path_alone and not self._root.children
        is_uniform = is_uniform and self.need(Target(["/"])) == self._every_rule
        self._everywhere = self._every_rule if is_uniform else None

    def need_of(self, request: RequestInfo) -> Need:
        if self._everywhere:  # as with no rules, or with require_login = / alone
            return self._everywhere
        if DESTINATION in (environ := request.environ) or OTHER_PATHS in environ:
            return self.need(Target.of(request))
        key = request.path if self._is_by_path_alone else Target.of(request)
        return self._known.get(key) or self._first_need(key)

    def need(self, target: Target) -> Need:
        readings = self._readings(target)
        return self._every_rule if readings is None else self._need_at(*readings)

    def deciding(self, target: Target) -> list[Rule]:
        """Return the rules from which `need` is worked out."""
        readings = self._readings(target) or self._all_readings()
        found = (rules for reading in readings for rules in _deciding(*reading))
        return sorted({rule for rules in found for rule in rules})

    def counts_as(self, host: str) -> str:
        """Return whose rules a Host header must meet: a host, EVERY_HOST, or "" for no host."""
        name = host_name(host)
        if name in self.hosts:
            return name
        return "" if not self.hosts or (name and name == self._known_host) else EVERY_HOST

    def _first_need(self, key: str | Target) -> Need:
        if not isinstance(key, str):
            need, length = self.need(key), sum(len(one) + 1 for one in (*key.paths, *key.hosts))
        elif key.startswith("/") and not paths.AMBIGUOUS.search(key):
            need, length = self._need_at((self._root.find(key), "", READ)), len(key)
        else:
            need, length = self.need(Target([key])), len(key)
        return self._known.put(key, need) if length <= MAX_CACHED_LENGTH else need

    def _readings(self, target: Target) -> list[_Reading] | None:
        """Return None if the path is unknown, or can be read in too many ways."""
        if not 0 < len(target.paths) <= MAX_PATHS:
            return None
        nodes: set[Node] = set()
        for path in target.paths:
            # It may be normalised before its mount is removed (proxy) or after (application).
            ways = {(path, target.mount or ""), (paths.without_mount(target.mount or "", path), "")}
            for spelling, mount in ways:
                if (found := self._nodes_for(spelling, mount)) is None:
                    return None
                nodes.update(found)
        hosts = {""}
        if self.hosts:
            is_known = 0 < len(target.hosts) <= MAX_HOSTS
            hosts = set(map(self.counts_as, target.hosts)) if is_known else {EVERY_HOST}
        verbs = target.verbs if self._has_verbs else (READ,)
        return [(node, host, kind) for node in nodes for host in hosts for kind in verbs]

    def _nodes_for(self, path: str, mount: str) -> Iterable[Node] | None:
        if not path.startswith("/"):
            path = f"/{path}"
        literal = self._root.find(paths.without_mount(mount, path))
        if not paths.AMBIGUOUS.search(path):
            return [literal]
        if (variants := paths.variants(path)) is None:
            return None
        nodes = {self._root.find(paths.without_mount(mount, one)) for one in variants}
        # An application may normalise only a path's start, and stop at a parent of a public prefix.
        parents = {parent for node in nodes for parent in node.upwards() if parent.rules}
        return nodes | parents.difference(literal.upwards())

    def _all_readings(self) -> list[_Reading]:
        return [
            (node, host, kind)
            for node in self._nodes
            for host in {"", *node.rules}
            for kind in BOTH
        ]

    @cached_property
    def _every_rule(self) -> Need:
        return _need_of((Node(), "", READ), *self._all_readings())  # the first is never bypassed


def _need_of(*readings: _Reading) -> Need:
    """Return the strictest result of several readings."""
    needs = {need_from(rules) for reading in readings for rules in _deciding(*reading)}
    logins, groups, permissions, bypasses = zip(*needs, strict=True)
    return Need(
        any(logins), frozenset().union(*groups), frozenset().union(*permissions), all(bypasses)
    )


def _deciding(node: Node, host: str, verbs: str) -> Iterator[list[Rule]]:
    """Yield the deciding rules of a host, or of each host that has any for this path."""
    hosts = {host}
    if host == EVERY_HOST:
        hosts = {"", *(named for parent in node.upwards() for named in parent.rules)}
    return (node.deciding(one, verbs) for one in hosts)


def need_from(deciding: Sequence[Rule]) -> Need:
    groups: dict[Pattern, set[str]] = {}  # groups on the very same pattern are alternatives
    for rule in deciding:
        if rule.setting == GROUP:
            groups.setdefault(rule.pattern, set()).add(rule.name)
    return Need(
        login=not all(rule.is_exemption for rule in deciding),
        groups=frozenset(map(frozenset, groups.values())),
        permissions=frozenset(rule.name for rule in deciding if rule.setting == PERMISSION),
        bypass={rule.setting for rule in deciding} == {BYPASS},
    )
