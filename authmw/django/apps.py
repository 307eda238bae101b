"""The Django AppConfig, which Django discovers automatically."""

from django.apps import AppConfig


class AuthmwConfig(AppConfig):
    name = "authmw.django"
    label = "authmw_django"
    verbose_name = "authmw"
    default_auto_field = "django.db.models.BigAutoField"
