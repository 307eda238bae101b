"""Applies `include_object` without being asked, in Alembic 1.18 and later.

Every program that imports Alembic loads this module, even one that has nothing to do with authmw.
So it imports the rest only when a migration is being generated.
"""

from collections.abc import Iterator
from types import ModuleType
from typing import Any, Self

from alembic.util import DispatchPriority, PriorityDispatchResult


class _PluginModule(ModuleType):
    """Alembic 1.20 expects a module at the entry point, and 1.18 a collection. This is both."""

    def __iter__(self) -> Iterator[Self]:
        yield self

    def setup(self, plugin: Any) -> None:
        plugin.add_autogenerate_comparator(
            _leave_out_our_tables, "autogenerate", priority=DispatchPriority.FIRST
        )


def _leave_out_our_tables(context: Any, _operations: object) -> PriorityDispatchResult:
    from authmw.sqlalchemy import include_object
    from authmw.store.migrate import VERSION_TABLE

    if context.migration_context.version_table != VERSION_TABLE:  # else the migrations are ours
        own_filters = context.run_object_filters
        context.run_object_filters = lambda *item: include_object(*item) and own_filters(*item)
    return PriorityDispatchResult.CONTINUE


plugin = _PluginModule(__name__)
