from datetime import datetime

from sqlalchemy import JSON, BigInteger
from sqlmodel import Field, SQLModel

from natterjack_store.sql import AnyText, BigId, UtcTime, now

ADMIN_USER_ID = 1  # made by the first migration; the admin key acts as this user


class Limited(SQLModel):
    budget: int | None = Field(default=None, sa_type=BigInteger)
    budget_period: str = "total"
    rpm: int | None = None
    tpm: int | None = None
    concurrency: int | None = None


class User(Limited, table=True):
    """One with no email can't sign in, and only stands behind a key."""

    __tablename__ = "users"
    __table_args__ = ({"sqlite_autoincrement": True},)  # an id must never come to mean someone else

    id: int = Field(default=None, primary_key=True, sa_type=BigId)
    email: str | None = Field(default=None, unique=True)
    name: str = Field(default="", sa_type=AnyText)
    role: str = "user"
    disabled: bool = False
    created_at: datetime = Field(default_factory=now, sa_type=UtcTime)


class ApiKey(Limited, table=True):
    __tablename__ = "api_keys"

    id: str = Field(primary_key=True)
    user_id: int = Field(foreign_key="users.id", ondelete="CASCADE", index=True, sa_type=BigId)
    name: str = Field(sa_type=AnyText)
    secret_hash: str = Field(unique=True)
    models: list[str] | None = Field(default=None, sa_type=JSON)
    created_at: datetime = Field(default_factory=now, sa_type=UtcTime)
    revoked_at: datetime | None = Field(default=None, sa_type=UtcTime)
