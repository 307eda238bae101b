"""Recognising Django's own login pages, and its redirects to them."""

from urllib.parse import parse_qsl, unquote, urlsplit

from django.conf import settings
from django.contrib.auth.views import LoginView
from django.http import HttpRequest, HttpResponse
from django.shortcuts import resolve_url
from django.urls import NoReverseMatch, Resolver404, ResolverMatch, get_script_prefix, resolve


def is_login_view(match: ResolverMatch) -> bool:
    view_class = getattr(match.func, "view_class", object)
    return _is_admin_login(match) or issubclass(view_class, LoginView)


def destination(request: HttpRequest) -> str:
    """Return the URL that the current login view would have redirected to after sign-in."""
    match = request.resolver_match
    default = f"{match.namespace}:index" if _is_admin_login(match) else settings.LOGIN_REDIRECT_URL
    return str(request.GET.get("next") or resolve_url(default))


def asks_for_login(request: HttpRequest, response: HttpResponse) -> bool:
    """Tell whether the response sends the visitor to a login page, and then back to this one."""
    if response.status_code != 302:
        return False
    target = urlsplit(response.get("Location", ""))
    carried = {value for _, value in parse_qsl(target.query)}
    if carried.isdisjoint({request.path, request.get_full_path()}):
        return False
    return not target.netloc and (_is_login_url(target.path) or _leads_to_login_view(target.path))


def _is_login_url(path: str) -> bool:
    try:
        return bool(path == urlsplit(resolve_url(settings.LOGIN_URL or "")).path)
    except NoReverseMatch:
        return False


def _leads_to_login_view(path: str) -> bool:
    inner = unquote(path).removeprefix(get_script_prefix()).lstrip("/")
    try:
        return is_login_view(resolve(f"/{inner}"))
    except Resolver404:
        return False


def _is_admin_login(match: ResolverMatch) -> bool:
    return bool(match.url_name == "login" and match.app_names[-1:] == ["admin"])
