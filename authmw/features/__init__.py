"""What people can do on a site. Each folder is one feature, declared in its `__init__.py`."""
