"""A chat is a tree. `messages` holds the one path that it shows, which is all that most APIs know of; a message moves
here, with its id, while another version stands in its place.
"""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON, Double
from sqlmodel import Field, SQLModel

from natterjack_store.sql import AnyText, BigId, UtcTime

NO_PARENT = 0  # of a chat's first message
_GIVEN = {"autoincrement": False}


class HiddenMessage(SQLModel, table=True):
    __tablename__ = "hidden_messages"

    id: int = Field(primary_key=True, sa_type=BigId, sa_column_kwargs=_GIVEN)
    chat_id: int = Field(foreign_key="chats.id", ondelete="CASCADE", index=True, sa_type=BigId)
    parent_id: int = Field(sa_type=BigId)  # the message before it, shown or hidden
    position: int
    role: str
    parts: list[dict[str, Any]] = Field(sa_type=JSON)
    sources: list[dict[str, Any]] = Field(sa_type=JSON)
    thought: str | None = Field(default=None, sa_type=AnyText)
    created_at: datetime = Field(sa_type=UtcTime)
    hidden_at: datetime = Field(sa_type=UtcTime)


class HiddenAttachment(SQLModel, table=True):
    __tablename__ = "hidden_attachments"

    message_id: int = Field(primary_key=True, foreign_key="hidden_messages.id", ondelete="CASCADE", sa_type=BigId)
    file_id: int = Field(primary_key=True, foreign_key="files.id", ondelete="CASCADE", index=True, sa_type=BigId)


class StoredAnswer(SQLModel, table=True):
    """How a message that the server wrote came about. The message may be shown or hidden."""

    __tablename__ = "answers"

    message_id: int = Field(primary_key=True, sa_type=BigId, sa_column_kwargs=_GIVEN)
    chat_id: int = Field(foreign_key="chats.id", ondelete="CASCADE", index=True, sa_type=BigId)
    model: str = Field(sa_type=AnyText)
    state: str = "answering"  # then whole, stopped, broken or cut
    reason: str | None = Field(default=None, sa_type=AnyText)  # why it is broken or cut
    warnings: list[str] = Field(default_factory=list, sa_type=JSON)
    figures: dict[str, Any] = Field(default_factory=dict, sa_type=JSON)
    job_id: str = ""  # once the model is asked
    # While it is answering, a gateway keeps moving this on. Once it has passed, another gateway takes over.
    held_until: float | None = Field(default=None, index=True, sa_type=Double)
