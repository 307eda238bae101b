import pytest

from authmw.core.audit import log
from authmw.store import event_search

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


@pytest.mark.parametrize("limit", [1, 2, 5, 6, 7, 8])
def test_a_long_listing_is_read_in_batches(make_site, cli, listed, monkeypatch, limit):
    site, names = make_site(), [f"user{number}" for number in range(7)]
    for name in reversed(names):
        site.users.add(name)
    search, sizes = event_search.search, []

    def counted_search(*arguments):
        sizes.append(len(found := search(*arguments)))
        return found

    monkeypatch.setattr(event_search, "search", counted_search)
    monkeypatch.setattr(log, "EXPORT_BATCH", 3)
    assert [one["username"] for one in listed("audit", "list", "--limit", limit)] == names[:limit]
    assert max(sizes) == min(limit + 1, 3)
    assert ("For more" in cli("audit", "list", "--limit", limit).stderr) == (limit < len(names))
