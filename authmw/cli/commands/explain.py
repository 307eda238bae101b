"""`authmw explain`: the answer that a request would get, and the rules that decide it."""

from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote_to_bytes, urlsplit

import click

from authmw.app.pipeline import Pipeline
from authmw.base.hosts import host_name, origin_of
from authmw.base.model import BASIC, GUEST, User
from authmw.base.records import kinds_among
from authmw.cli.target import Target, pass_target, require_schema
from authmw.cli.terminal import complain, say
from authmw.config.patterns import READ
from authmw.config.settings import Settings
from authmw.core.access import target as access
from authmw.core.access.paths import variants, without_mount
from authmw.core.access.rules import EVERY_HOST, Need, Rules, need_from
from authmw.core.access.tree import GROUP, Rule
from authmw.core.accounts.accounts import require_account
from authmw.core.request import RequestInfo
from authmw.features.services import Services

_SIGN_IN = "sign in first. A browser gets 302 to the sign-in page, or 401 for a fetch."


class _Visitor(NamedTuple):
    user: User = GUEST
    note: str = ""


@click.command()
@click.argument("url")
@click.option("--user", "username", metavar="NAME", help="Who is signed in (default: a guest).")
@click.option(
    "--method", "verb", default="GET", metavar="VERB", help="Such as POST (default: GET)."
)
@pass_target
def explain(target: Target, url: str, username: str | None, verb: str) -> None:
    """Show the answer that a request would get, and the access rules that decide it.

    URL is a full URL, or a path. No request is sent.
    """
    if not (verb.isascii() and verb.replace("-", "").isalpha()):
        raise click.BadParameter("expected a verb such as GET or POST.", param_hint="--method")
    runtime = target.load()
    target.require_valid_settings()
    site = runtime.services
    if not target.has_settings:
        complain(
            "Warning: only rules in environment variables count. Name the site with -c or --app."
        )
    request, visitor = _request(site, url, verb.upper()), _visitor(site, username)
    who = visitor.user.username if visitor.user else "a guest"
    say(f"Request: {verb.upper()} {url}, from {who}")
    pipeline = Pipeline.for_inspection(runtime)
    if pipeline.owns(request.path):
        say(f"Answer: {_own_answer(pipeline, request, visitor.user)}")
        say(f"Access rules do not apply, because all of {site.settings.prefix} belongs to authmw.")
    else:
        for line in _by_the_rules(runtime.rules, site.settings, request, visitor.user):
            say(line)
    if visitor.note:
        say(f"Note: {visitor.note}")


def _request(site: Services, url: str, verb: str) -> RequestInfo:
    """Return the request as a server would pass it on."""
    base, origin = urlsplit(site.settings.base_url), origin_of(url)
    if not (origin or url.startswith("/")):
        raise click.BadParameter(
            "expected a path, or a URL with http:// or https://.", param_hint="URL"
        )
    parts = urlsplit(url if origin else f"//{base.netloc}{url}")
    host, query = parts.netloc, parts.query
    path, mount = (unquote_to_bytes(one).decode("latin-1") for one in (parts.path, base.path))
    # With `cookie_domain`, `base_url` may be another application's, with another mount.
    has_mount = not site.settings.cookie_domain or host_name(host) == host_name(base.netloc)
    inner = (without_mount(mount, path) if has_mount else path) or "/"
    environ = {"REQUEST_METHOD": verb, "HTTP_HOST": host, "PATH_INFO": inner, "QUERY_STRING": query}
    return RequestInfo(environ, site.context.proxies)


def _visitor(site: Services, username: str | None) -> _Visitor:
    if username is None:
        return _Visitor()
    require_schema(site.database)
    account = require_account(site.context, username)
    if not account.may_sign_in:
        return _Visitor(
            note=f"{account.username} is inactive and cannot sign in, so counts as a guest."
        )
    factors = kinds_among(site.factors.of_user(account.user_id))
    if site.sessions.mfa_rule.applies(account) and not factors:
        name = account.username
        return _Visitor(note=f"{name} must first set up a second factor, so counts as a guest.")
    return _Visitor(site.context.user_row(account))


def _own_answer(pipeline: Pipeline, request: RequestInfo, user: User) -> str:
    route, verb = pipeline.route_of(request.path), request.environ["REQUEST_METHOD"]
    if route is None:
        return "404. authmw has no such page, or its feature is off."
    if ("GET" if verb == "HEAD" else verb) not in pipeline.web.handlers[route]:
        return f"405. This page of authmw's does not take {verb}."
    audience = pipeline.web.access[route]
    if audience in ("user", "admin") and not user:
        return _SIGN_IN
    if audience == "admin" and not user.is_admin:
        return f"403, because {user.username} is not an administrator."
    return "authmw answers this itself."


def _by_the_rules(
    rules: Rules, settings: Settings, request: RequestInfo, user: User
) -> Iterator[str]:
    target = access.Target.of(request)
    need, deciding = rules.need(target), rules.deciding(target)
    yield f"Answer: {_answer(need, user, settings)}"
    yield "Rules:" if deciding else "No rule covers this request, so it is public."
    width = max(map(len, map(str, deciding)), default=0)
    for rule in deciding:
        yield f"  {rule!s:{width}}  {_effect(rule, deciding, user)}"
    if rules.counts_as(request.host) == EVERY_HOST:
        yield "Note: neither a rule nor base_url names this host, so the rules of every host apply."
    if READ in target.verbs and len(target.verbs) > 1:
        yield "Note: the query has a method override, so it counts as a read and a write."
    if variants(request.path) != {request.path} and deciding:
        yield "Note: applications may read this path in several ways, so the rules for each apply."
    if not settings.protects_paths and not deciding:
        yield "Note: forward auth would require a sign-in, because no rule protects any path."


def _answer(need: Need, user: User, settings: Settings) -> str:
    if need.bypass:
        return "allowed. The request reaches the application, which sees a guest."
    if need.allows(user):
        return "allowed. The request reaches the application."
    if not user:
        has_basic = BASIC in settings.features
        return (
            f"{_SIGN_IN} Other clients get 401 with a Basic challenge." if has_basic else _SIGN_IN
        )
    groups = sorted(" or ".join(sorted(one)) for one in need.groups if one.isdisjoint(user.groups))
    lacks = [f"is not in the group {names}" for names in groups]
    lacks += [
        f"lacks the permission {name}" for name in sorted(need.permissions - {*user.permissions})
    ]
    return f"403, because {user.username} {', and '.join(lacks)}."


def _effect(rule: Rule, deciding: list[Rule], user: User) -> str:
    if rule.is_exemption:
        is_public = all(one.is_exemption for one in deciding)
        return "makes it public" if is_public else "does not lift the other rules"
    if need_from([rule]).allows(user):
        return "met"
    alternatives = [one for one in deciding if one.setting == GROUP and one.pattern == rule.pattern]
    if rule.setting == GROUP and need_from(alternatives).allows(user):
        return "not needed, as another group on this path is met"
    return "NOT MET"
