import pytest

from tests.system.faults.deployment import Store


@pytest.fixture(scope="session")
def new_store(request, tmp_path_factory):
    """Call it with a kind of database, for an empty one."""

    def make(kind):
        if kind == "sqlite":
            return Store(f"sqlite:///{tmp_path_factory.mktemp('store')}/auth.db")
        server = request.getfixturevalue(kind)
        return Store(server.new_database(), server)

    return make


@pytest.fixture(scope="module", params=["postgresql", "mariadb"])
def store(request, new_store):
    return new_store(request.param)


@pytest.fixture(scope="module", params=[False, True], ids=["no preload", "preload"])
def preload(request):
    return request.param
