"""`python django_project.py URL PASSWORD` has Django make its tables and a few users."""

import sys

import django
import pymysql
import sqlalchemy as sa
from django.conf import settings
from django.contrib.auth import hashers
from django.core.management import call_command


def main(address, password):
    url = sa.make_url(address)
    pymysql.install_as_MySQLdb()
    engine = {"sqlite": "sqlite3"}.get(url.drivername, url.drivername)
    database = {"NAME": url.database, "USER": url.username, "HOST": url.host, "PORT": url.port}
    settings.configure(
        DATABASES={"default": {"ENGINE": f"django.db.backends.{engine}", **database}},
        INSTALLED_APPS=["django.contrib.contenttypes", "django.contrib.auth"],
    )
    django.setup()
    call_command("migrate", verbosity=0)
    hashers.PBKDF2PasswordHasher.iterations = 1000
    hashers.BCryptSHA256PasswordHasher.rounds = 4
    hashers.Argon2PasswordHasher.memory_cost = 1024
    hashers.ScryptPasswordHasher.work_factor = 2**8

    from django.contrib.auth.models import Group, User

    User.objects.create_superuser("root", "", password)
    more = {"is_staff": True, "first_name": "Mira", "last_name": "Hölm"}
    mira = User.objects.create_user("Mira", "mira@example.test", password, **more)
    mira.groups.add(Group.objects.create(name="Rédaction"), Group.objects.create(name="admins"))
    User.objects.create_user("Élodie", "", password)
    User.objects.create_user("asleep", "", password, is_active=False)
    User.objects.create_user("elsewhere")
    for name in hashers.get_hashers_by_algorithm():
        User.objects.create(username=name, password=hashers.make_password(password, hasher=name))


if __name__ == "__main__":
    main(*sys.argv[1:])
