"""How a path is written in an access rule or an API token: `[read:|write:][exact:][HOST]/PATH`."""

import re
from typing import NamedTuple, Self

from authmw.base.hosts import host_name

READ, WRITE, EXACT = "read", "write", "exact"

_PARTS = re.compile(rf"((?:(?:{READ}|{WRITE}|{EXACT}):)*)([^/]*)(.*)", re.DOTALL)
_NEVER_MATCHES = re.compile(
    rf"[*?#;\\]|//|/\.\.?(/|$)|%[0-9A-Fa-f]{{2}}|[\s,]({READ}|{WRITE}|{EXACT}):"
)
# A name that ends otherwise is more likely a path whose first slash was forgotten, as in
# notes.git/refs. A final dot marks any name as a host.
_LOOKS_LIKE_A_HOST = re.compile(
    r"localhost|\[.*|\d+(\.\d+){3}|.*\.(?!(git|php|html?|aspx?|jsp|cgi|js|json|css|xml|txt|ico"
    r"|png|svg|pdf|csv|wsgi|fcgi)$)([a-z]+|xn--.*)"
)


class Pattern(NamedTuple):
    """The requests that a rule covers."""

    path: str
    verbs: str = ""  # READ or WRITE. Empty for both
    host: str = ""  # empty for every host
    is_exact: bool = False  # covers nothing below the path

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError, since a rule that can never match would silently protect nothing."""
        _, marks, authority, path, _ = _PARTS.split(text, maxsplit=1)
        words = marks.split(":")[:-1]
        verbs = [word for word in words if word != EXACT]
        if len(verbs) > 1 or words.count(EXACT) > 1:
            raise ValueError(f"{text!r} may start with one of {READ}: and {WRITE}:, once")
        host = host_name(authority)
        has_final_dot = authority.partition(":")[0].endswith(".")
        is_host = host and (has_final_dot or _LOOKS_LIKE_A_HOST.fullmatch(host))
        if not path or (authority and not is_host):
            raise ValueError(
                f"{text!r} is not a path prefix such as /reports, write:/wiki or ops.example.org/; "
                "a path must start with a slash, and a host must be followed by one"
            )
        if _NEVER_MATCHES.search(path):
            raise ValueError(
                f"{text!r} is not a path prefix such as /reports, which covers all below it; "
                "write it without wildcards, escapes, dot segments or comments"
            )
        if re.search("[\ud800-\udfff\ufffd]", path):
            raise ValueError(f"{text!a} holds bytes that were not UTF-8; retype it")
        # An exact path keeps its final slash, since that may be another page.
        path = path if EXACT in words else path.rstrip("/") or "/"
        return cls(path, "".join(verbs), host, EXACT in words)

    def __str__(self) -> str:
        marks = [self.verbs, EXACT if self.is_exact else ""]
        needs_dot = self.host and not _LOOKS_LIKE_A_HOST.fullmatch(self.host)
        host = f"{self.host}." if needs_dot else self.host
        return "".join(f"{mark}:" for mark in marks if mark) + host + self.path

    def is_narrower_than(self, other: Self) -> bool:
        """Tell whether this names the other's verbs and host, if any, and more besides."""
        return {self.verbs, self.host} - {""} > {other.verbs, other.host} - {""}
