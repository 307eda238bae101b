"""fastapi-users with a cookie and its database strategy, on SQLAlchemy's async ORM and SQLite."""

import uuid
from typing import Annotated

import sqlalchemy as sa
from fastapi import Depends, FastAPI
from fastapi_users import BaseUserManager, FastAPIUsers, UUIDIDMixin
from fastapi_users.authentication import AuthenticationBackend, CookieTransport
from fastapi_users.authentication.strategy.db import DatabaseStrategy
from fastapi_users.password import PasswordHelper
from fastapi_users_db_sqlalchemy import SQLAlchemyBaseUserTableUUID, SQLAlchemyUserDatabase
from fastapi_users_db_sqlalchemy.access_token import (
    SQLAlchemyAccessTokenDatabase,
    SQLAlchemyBaseAccessTokenTableUUID,
)
from sqlalchemy.ext.asyncio import AsyncSession, async_sessionmaker, create_async_engine
from sqlalchemy.orm import DeclarativeBase

from tests.benchmarks.harness.sites import name_of, token_of


class Base(DeclarativeBase):
    pass


class Person(SQLAlchemyBaseUserTableUUID, Base):
    pass


class AccessToken(SQLAlchemyBaseAccessTokenTableUUID, Base):
    pass


class Manager(UUIDIDMixin, BaseUserManager):
    pass


async def make(file, users):
    """Return the application, each user's cookie and page, and a function that closes it."""
    engine = create_async_engine(f"sqlite+aiosqlite:///{file}")
    people = [
        {"id": uuid.uuid4(), "email": f"{name_of(n)}@example.test", "hashed_password": ""}
        for n in range(users)
    ]
    tokens = [{"token": token_of(n), "user_id": one["id"]} for n, one in enumerate(people)]
    async with engine.begin() as connection:
        await connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        await connection.run_sync(Base.metadata.create_all)
        await connection.execute(sa.insert(Person), people)
        await connection.execute(sa.insert(AccessToken), tokens)
    visitors = [(f"session={token_of(n)}", one["email"]) for n, one in enumerate(people)]
    return _application(async_sessionmaker(engine)), visitors, engine.dispose


def _application(new_session):
    # To be fair to it, there are as few dependencies as will do, none needs a thread, and the
    # password helper is made only once.
    passwords = PasswordHelper()

    async def session():
        async with new_session() as opened:
            yield opened

    async def manager(opened: Annotated[AsyncSession, Depends(session)]):
        return Manager(SQLAlchemyUserDatabase(opened, Person), passwords)

    async def strategy(opened: Annotated[AsyncSession, Depends(session)]):
        return DatabaseStrategy(SQLAlchemyAccessTokenDatabase(opened, AccessToken), 86400)

    backend = AuthenticationBackend("cookie", CookieTransport("session"), strategy)
    current_user = FastAPIUsers(manager, [backend]).current_user(active=True)
    app = FastAPI()

    @app.get("/")
    async def page(user: Annotated[Person, Depends(current_user)]):
        return user.email

    return app
