"""The views of the project that these tests visit."""

import threading

from django.contrib import admin, auth, messages
from django.contrib.auth import views
from django.contrib.auth.decorators import login_not_required, login_required, permission_required
from django.contrib.auth.mixins import LoginRequiredMixin
from django.contrib.auth.models import User
from django.http import JsonResponse
from django.shortcuts import redirect
from django.urls import path
from django.views import View


def who(request):
    user = request.user
    return JsonResponse({"pk": user.pk, "name": user.get_username(), "staff": user.is_staff})


async def who_async(request):
    return JsonResponse({"name": (await request.auser()).get_username()})


class Private(LoginRequiredMixin, View):
    get = staticmethod(who)


def basket(request):
    if "clear" in request.GET:
        request.session.clear()
    if "add" in request.GET:
        request.session["basket"] = [*request.session.get("basket", []), request.GET["add"]]
    return JsonResponse(request.session.get("basket", []), safe=False)


def notices(request):
    if "leave" in request.GET:
        auth.logout(request)
    if "add" in request.GET:
        messages.info(request, request.GET["add"])
        return JsonResponse([], safe=False)
    return JsonResponse(list(map(str, messages.get_messages(request))), safe=False)


def turn_away(request):
    response = login_required(who)(request)
    response.set_cookie("theme", "dark")
    return response


def log_in(request, name):
    auth.login(request, User.objects.get(username=name))
    return who(request)


def session_user(request):
    return JsonResponse({"name": auth.get_user(request).get_username()})


def log_out(request):
    auth.logout(request)
    if "farewell" in request.GET:
        request.session["basket"] = ["farewell"]
    return who(request)


async def log_out_async(request):
    await auth.alogout(request)
    return await who_async(request)


def keys(request):
    if request.GET.get("out") == "logout":
        auth.logout(request)
    if request.GET.get("out") == "sign_out":
        request.META["authmw.auth"].sign_out()
    account, method = request.META["authmw.user"], request.META["authmw.auth"].method
    seen = [account.username if account else None, request.META.get("REMOTE_USER"), bool(method)]
    return JsonResponse(seen, safe=False)


async def thread(request):
    return JsonResponse({"thread": threading.get_ident(), "name": request.user.get_username()})


async def recheck(request):
    handle = request.META["authmw.auth"]
    before = await handle.recheck_async()
    await handle.sign_out_async()
    after = await handle.recheck_async()
    return JsonResponse([before.username, bool(after or request.META["authmw.user"])], safe=False)


urlpatterns = [
    path("keys", keys),
    path("thread", thread),
    path("recheck", recheck),
    path("admin/", admin.site.urls),
    path("who", login_not_required(lambda request: who(request))),
    path("unmarked", who),
    path("private", login_required(who)),
    path("private-async", login_required(who_async)),
    path("private-class", Private.as_view()),
    path("private-elsewhere", login_required(who, "back", "door")),
    path("permitted", permission_required("auth.view_user")(who)),
    path("onward", lambda request: redirect(f"/wiki/who?next={request.path}")),
    path("turn-away", turn_away),
    path("notices", notices),
    path("basket", basket),
    path("open/basket", basket),
    path("session-user", session_user),
    path("door", views.LoginView.as_view(), name="door"),
    path("log-in/<name>", log_in),
    path("log-out", log_out),
    path("log-out-async", log_out_async),
    path("log-out-view", views.LogoutView.as_view(next_page="/wiki/who")),
]
