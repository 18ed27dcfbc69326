"""What happened. No foreign keys: a record may outlive the key, user or team that it names."""

from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlmodel import Field, SQLModel

from natterjack_store.sql import AnyText, BigId, UtcTime, now


def _index(name: str, column: str, only_with: str | None) -> sa.Index:
    """Partial where it can be, so that a request pays only for the indexes that it belongs in."""
    where = sa.text(f"{only_with} IS NOT NULL") if only_with else None
    columns = dict.fromkeys((column, "id"))
    return sa.Index(f"ix_requests_{name}", *columns, sqlite_where=where, postgresql_where=where)


class RequestRow(SQLModel, table=True):
    __tablename__ = "requests"
    __table_args__ = (
        *(_index(name, name, None) for name in ("request_id", "user_id", "status")),
        *(_index(name, name, name) for name in ("key_id", "team_id", "end_user", "model", "worker", "code")),
        *(_index(f"failed_{name}", name, "code") for name in ("id", "user_id", "key_id", "team_id", "model", "worker")),
    )

    # It begins with the time: see request_log.py.
    id: int = Field(primary_key=True, sa_type=BigId, sa_column_kwargs={"autoincrement": False})
    request_id: str
    user_id: int = Field(sa_type=sa.BigInteger)
    key_id: str | None
    team_id: str | None
    end_user: str | None
    model: str | None
    worker: str | None
    status: int
    code: str | None
    details: bytes = Field(sa_type=sa.LargeBinary)  # what no filter needs, as MessagePack


class UnauthenticatedCount(SQLModel, table=True):
    __tablename__ = "unauthenticated_counts"

    hour: str = Field(primary_key=True)  # such as 2026-12-20T13
    path: str = Field(primary_key=True)
    status: int = Field(primary_key=True)
    requests: int = Field(sa_type=sa.BigInteger)


class AuditRow(SQLModel, table=True):
    __tablename__ = "audit_log"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: int = Field(default=None, primary_key=True, sa_type=BigId)
    at: datetime = Field(default_factory=now, sa_type=UtcTime)
    actor: str = Field(sa_type=AnyText)
    actor_id: int | None = Field(sa_type=sa.BigInteger, index=True)
    request_id: str | None
    action: str
    target: str = Field(sa_type=AnyText, index=True)
    changes: dict[str, Any] = Field(sa_type=sa.JSON)


class SentNotice(SQLModel, table=True):
    """A notification about a budget or an expiry that has gone to the alerting worker."""

    __tablename__ = "sent_notices"

    id: str = Field(primary_key=True)
    at: datetime = Field(default_factory=now, sa_type=UtcTime)
