from django.contrib.auth.decorators import login_required
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST


@login_required
def index(request):
    return render(request, "notes/index.html", {"notes": request.user.note_set.order_by("pk")})


@login_required
@require_POST
def add(request):
    request.user.note_set.create(text=request.POST["text"])
    return redirect("notes:index")
