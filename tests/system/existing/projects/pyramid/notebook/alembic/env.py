from alembic import context
from notebook.models import Base
from pyramid.paster import get_appsettings
from sqlalchemy import engine_from_config

engine = engine_from_config(get_appsettings(context.config.config_file_name))
with engine.connect() as connection:
    context.configure(connection=connection, target_metadata=Base.metadata)
    with context.begin_transaction():
        context.run_migrations()
