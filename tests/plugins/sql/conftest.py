from tests.store.foreign.conftest import clock, kind, source

__all__ = ["clock", "kind", "source"]
