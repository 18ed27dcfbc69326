from datetime import datetime
from typing import Any

from sqlalchemy import JSON, BigInteger, Double, UniqueConstraint
from sqlmodel import Field, SQLModel

from natterjack_store.sql import AnyText, BigId, UtcTime, now

IDS_NEVER_REUSED = {"sqlite_autoincrement": True}


class Owned(SQLModel):
    id: int = Field(default=None, primary_key=True, sa_type=BigId)
    user_id: int = Field(foreign_key="users.id", ondelete="CASCADE", index=True, sa_type=BigId)
    created_at: datetime = Field(default_factory=now, sa_type=UtcTime)


class Project(Owned, table=True):
    __tablename__ = "projects"
    __table_args__ = (IDS_NEVER_REUSED,)

    title: str = Field(sa_type=AnyText)
    description: str | None = Field(default=None, sa_type=AnyText)
    system_prompt: str = Field(default="", sa_type=AnyText)
    archived: bool = False
    updated_at: datetime = Field(default_factory=now, sa_type=UtcTime)


class ProviderAccount(Owned, table=True):
    """A user's own credential for one of the operator's providers."""

    __tablename__ = "provider_accounts"
    __table_args__ = (UniqueConstraint("user_id", "provider", "email"), IDS_NEVER_REUSED)

    provider: str
    email: str = Field(sa_type=AnyText)
    sealed_credential: bytes


class Chat(Owned, table=True):
    __tablename__ = "chats"
    __table_args__ = (IDS_NEVER_REUSED,)

    project_id: int | None = Field(
        default=None, foreign_key="projects.id", ondelete="SET NULL", index=True, sa_type=BigId
    )
    account_id: int | None = Field(
        default=None, foreign_key="provider_accounts.id", ondelete="SET NULL", index=True, sa_type=BigId
    )
    title: str = Field(sa_type=AnyText)
    last_model: str = Field(default="", sa_type=AnyText)
    system_prompt: str = Field(default="", sa_type=AnyText)
    thinking_budget: int = -1
    starred_at: datetime | None = Field(default=None, sa_type=UtcTime)
    updated_at: datetime = Field(default_factory=now, sa_type=UtcTime)
    # A client's own notes, which it wants back when it opens the chat.
    temperature: float | None = Field(default=None, sa_type=Double)
    top_p: float | None = Field(default=None, sa_type=Double)
    top_k: int | None = None
    total_tokens: int | None = Field(default=None, sa_type=BigInteger)
    accumulated_cost: float | None = Field(default=None, sa_type=Double)
    max_tokens: int | None = None
    reasoning_effort: str | None = None


class ChatMessage(SQLModel, table=True):
    __tablename__ = "messages"
    __table_args__ = (UniqueConstraint("chat_id", "position"), IDS_NEVER_REUSED)

    id: int = Field(default=None, primary_key=True, sa_type=BigId)
    # These two are set when it is added to a chat. Positions count from 1, with no gap.
    chat_id: int = Field(default=None, foreign_key="chats.id", ondelete="CASCADE", sa_type=BigId)
    position: int = 0
    role: str  # user or model
    # JSON and not JSONB, which refuses NUL.
    parts: list[dict[str, Any]] = Field(sa_type=JSON)
    sources: list[dict[str, Any]] = Field(default_factory=list, sa_type=JSON)
    thought: str | None = Field(default=None, sa_type=AnyText)
    created_at: datetime = Field(default_factory=now, sa_type=UtcTime)


class Preferences(SQLModel, table=True):
    __tablename__ = "preferences"

    user_id: int = Field(primary_key=True, foreign_key="users.id", ondelete="CASCADE", sa_type=BigId)
    system_prompt: str = Field(default="", sa_type=AnyText)
    tts_voice: str | None = Field(default=None, sa_type=AnyText)
    tts_model: str | None = Field(default=None, sa_type=AnyText)
    updated_at: datetime = Field(default_factory=now, sa_type=UtcTime)


class Suggestion(Owned, table=True):
    """A prompt that a user saved for new chats."""

    __tablename__ = "suggestions"
    __table_args__ = (IDS_NEVER_REUSED,)

    title: str = Field(sa_type=AnyText)
    prompt: str = Field(sa_type=AnyText)
    icon: str = Field(sa_type=AnyText)
    sort_order: int = 0
