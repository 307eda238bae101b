"""The Django app for a project whose `wsgi.py` or `asgi.py` is wrapped in AuthMiddleware.

Add "authmw.django" to INSTALLED_APPS, and "authmw.django.middleware.UserMiddleware" to MIDDLEWARE,
directly after Django's AuthenticationMiddleware.
"""
