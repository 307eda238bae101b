from tests.features.admin.conftest import admin, site

__all__ = ["admin", "site"]
