"""The model that links authmw accounts to Django users."""

from django.conf import settings
from django.db import models


class Link(models.Model):
    user = models.OneToOneField(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    # Ids restart if authmw's database is replaced. The name that an account was made with
    # distinguishes it from a later account with the same id.
    account_id = models.BigIntegerField()
    account_name = models.CharField(max_length=255)
    # Whether authmw set the user's `is_staff`, and so may clear it.
    granted_staff = models.BooleanField(default=False)

    class Meta:
        default_permissions = ()
        constraints = (
            models.UniqueConstraint(
                fields=("account_id", "account_name"), name="authmw_django_link_account"
            ),
        )

    def __str__(self) -> str:
        return str(self.account_name)
