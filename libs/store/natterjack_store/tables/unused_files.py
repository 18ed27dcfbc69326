from datetime import datetime

from sqlmodel import Field, SQLModel

from natterjack_store.sql import BigId, UtcTime


class UnusedFile(SQLModel, table=True):
    """An upload that a sweep found in no message and no project, and that nobody has read since."""

    __tablename__ = "unused_files"

    file_id: int = Field(primary_key=True, foreign_key="files.id", ondelete="CASCADE", sa_type=BigId)
    since: datetime = Field(sa_type=UtcTime)
