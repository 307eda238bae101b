"""What people can do on a site. Each feature is a folder, declared in its `__init__.py`."""
