"""What people can do on a site. Each feature is a folder, declared in its `__init__.py`.

These are the public names, for a feature in another package. Of their members, only those in
docs/reference/features.md are public. The others are for the built-in features.
"""

from typing import TYPE_CHECKING

from authmw.features.contract import Feature
from authmw.features.links import Links
from authmw.web import HttpError, PageRequest, Registry, Reply, Section, UserRequest, fresh
from authmw.web.forms.parsing import Submission

if TYPE_CHECKING:
    from authmw.cli.feature_commands import pass_feature
else:

    def __getattr__(name):
        """The command line imports the features, and a server has no use for it."""
        if name != "pass_feature":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from authmw.cli.feature_commands import pass_feature

        return pass_feature


__all__ = [
    "Feature",
    "HttpError",
    "Links",
    "PageRequest",
    "Registry",
    "Reply",
    "Section",
    "Submission",
    "UserRequest",
    "fresh",
    "pass_feature",
]
