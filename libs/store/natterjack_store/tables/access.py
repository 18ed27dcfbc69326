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
    team_id: str | None = Field(default=None, index=True)  # it stays when the team is deleted, and the key revoked
    expires_at: datetime | None = Field(default=None, sa_type=UtcTime, index=True)
    end_user_budget: int | None = Field(default=None, sa_type=BigInteger)
    end_user_budget_period: str | None = None
    made_by: int | None = Field(default=None, sa_type=BigInteger)  # the team admin who was given its secret


class RetiredSecret(SQLModel, table=True):
    """A secret that a rotation replaced. It is kept after its end, so that it can't come back as a new key."""

    __tablename__ = "retired_secrets"

    secret_hash: str = Field(primary_key=True)
    key_id: str = Field(foreign_key="api_keys.id", ondelete="CASCADE", index=True)
    works_until: float = Field(sa_type=Double)


class Team(Limited, table=True):
    __tablename__ = "teams"

    id: str = Field(primary_key=True)
    name: str = Field(sa_type=AnyText)
    models: list[str] | None = Field(default=None, sa_type=JSON)
    groups: list[str] = Field(default_factory=list, sa_type=JSON)  # the identity provider's, whose people are members
    admin_groups: list[str] = Field(default_factory=list, sa_type=JSON)
    created_at: datetime = Field(default_factory=now, sa_type=UtcTime)


class TeamMember(SQLModel, table=True):
    __tablename__ = "team_members"

    team_id: str = Field(primary_key=True, foreign_key="teams.id", ondelete="CASCADE")
    user_id: int = Field(primary_key=True, foreign_key="users.id", ondelete="CASCADE", index=True, sa_type=BigId)
    role: str = "member"
    by_group: bool = False  # sign-in made it, and may end it
    joined_at: datetime = Field(default_factory=now, sa_type=UtcTime)


class ServerLimits(Limited, table=True):
    """The limits of all callers together. Its one row is made when they are first set."""

    __tablename__ = "server_limits"

    id: str = Field(default="server", primary_key=True)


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
