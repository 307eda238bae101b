"""The site's users and their notes: `python manage.py shell -c "import seed"`."""

from django.contrib.auth.hashers import PBKDF2PasswordHasher
from django.contrib.auth.models import Permission, User

# Few iterations, to keep the tests quick.
PASSWORD = PBKDF2PasswordHasher().encode("plum ledger orbit window", "saltsaltsalt", 1000)

# authmw numbers these four from 2, so the first three get the key of the next one here.
for key, name in [(1, "root"), (2, "sam"), (3, "mira"), (4, "zoë")]:
    user = User.objects.create(
        pk=key,
        username=name,
        password=PASSWORD,
        is_staff=name in ("root", "sam"),
        is_superuser=name == "root",
    )
    user.note_set.create(text=f"A note of {name}")

User.objects.get(username="sam").user_permissions.add(Permission.objects.get(codename="view_note"))
