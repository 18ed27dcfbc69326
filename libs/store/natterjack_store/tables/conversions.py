from sqlmodel import Field, SQLModel

from natterjack_store.sql import BigId


class FileConversion(SQLModel, table=True):
    """A stored file as text. The file's bytes never change, so this holds until the file is deleted."""

    __tablename__ = "file_conversions"

    file_id: int = Field(primary_key=True, foreign_key="files.id", ondelete="CASCADE", sa_type=BigId)
    conversion: bytes  # a Conversion, as MessagePack
