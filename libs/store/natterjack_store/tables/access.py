from datetime import datetime

from sqlalchemy import JSON, BigInteger, Double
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
    """Signs in by email and password or through an outside issuer, or only stands behind a key."""

    __tablename__ = "users"
    __table_args__ = ({"sqlite_autoincrement": True},)  # an id must never come to mean someone else

    id: int = Field(default=None, primary_key=True, sa_type=BigId)
    email: str | None = Field(default=None, unique=True)
    name: str = Field(default="", sa_type=AnyText)
    role: str = "user"
    disabled: bool = False
    created_at: datetime = Field(default_factory=now, sa_type=UtcTime)
    password_hash: str | None = None
    outside_id: str | None = Field(default=None, unique=True, index=True)  # a hash of issuer and subject
    outside_email: str | None = Field(default=None, sa_type=AnyText)  # only shown: it never finds an account


class ApiKey(Limited, table=True):
    __tablename__ = "api_keys"

    id: str = Field(primary_key=True)
    user_id: int = Field(foreign_key="users.id", ondelete="CASCADE", index=True, sa_type=BigId)
    name: str = Field(sa_type=AnyText)
    secret_hash: str = Field(unique=True)
    models: list[str] | None = Field(default=None, sa_type=JSON)
    created_at: datetime = Field(default_factory=now, sa_type=UtcTime)
    revoked_at: datetime | None = Field(default=None, sa_type=UtcTime)


class Login(SQLModel, table=True):
    """One signed-in device. Its tokens work for as long as this row is here."""

    __tablename__ = "logins"

    id: str = Field(primary_key=True)
    user_id: int = Field(foreign_key="users.id", ondelete="CASCADE", index=True, sa_type=BigId)
    generation: int = 0  # of the one refresh token that is good
    refreshed: float = Field(sa_type=Double)
    expires: float = Field(sa_type=Double, index=True)


class Ticket(SQLModel, table=True):
    """A short-lived token that works once, for one purpose."""

    __tablename__ = "tickets"

    secret_hash: str = Field(primary_key=True)
    purpose: str
    user_id: int = Field(foreign_key="users.id", ondelete="CASCADE", index=True, sa_type=BigId)
    key_id: str  # the key that asked for it, whose limits it keeps; or empty
    login_id: str  # the login that asked for it, with which it ends; or empty
    expires: float = Field(sa_type=Double, index=True)
