import pytest
import sqlalchemy as sa


@pytest.fixture
def stored(site):
    """Read mira's hash, or put another in its place."""
    engine = sa.create_engine(site.auth._services.database.engine.url)

    def access(new=None):
        with engine.begin() as connection:
            if new is not None:
                connection.execute(
                    sa.text("UPDATE authmw_users SET password_hash = :h"), {"h": new}
                )
            return connection.scalar(sa.text("SELECT password_hash FROM authmw_users"))

    yield access
    engine.dispose()
