from django.urls import path

from notes import views

app_name = "notes"
urlpatterns = [path("", views.index, name="index"), path("add/", views.add, name="add")]
