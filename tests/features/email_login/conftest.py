from tests.support.all_features import make_site, site

__all__ = ["make_site", "site"]
