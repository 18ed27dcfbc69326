from datetime import datetime

from sqlalchemy import BigInteger
from sqlmodel import Field, SQLModel

from natterjack_store.sql import AnyText, BigId, UtcTime
from natterjack_store.tables.chats import IDS_NEVER_REUSED, Owned


class StoredFile(Owned, table=True):
    """Its blob is written before it, and removed after it."""

    __tablename__ = "files"
    __table_args__ = (IDS_NEVER_REUSED,)

    token: str = Field(unique=True)  # random; it names the blob, and the file in URLs
    name: str = Field(sa_type=AnyText)
    media_type: str
    size: int = Field(sa_type=BigInteger)
    project_id: int | None = Field(
        default=None, foreign_key="projects.id", ondelete="SET NULL", index=True, sa_type=BigId
    )
    expires_at: datetime | None = Field(default=None, index=True, sa_type=UtcTime)
    purpose: str | None = None  # only a file of the Files API has one, and it stays until it is deleted or expires
    team_id: str | None = Field(default=None, index=True)  # whose members may read it


class Attachment(SQLModel, table=True):
    __tablename__ = "attachments"

    message_id: int = Field(primary_key=True, foreign_key="messages.id", ondelete="CASCADE", sa_type=BigId)
    file_id: int = Field(primary_key=True, foreign_key="files.id", ondelete="CASCADE", index=True, sa_type=BigId)


class BlobNamespace(SQLModel, table=True):
    """One random name, under which all of this database's blobs live.

    Without it, a new database on an old bucket would take every blob there for an orphan.
    """

    __tablename__ = "blob_namespace"

    name: str = Field(primary_key=True)
