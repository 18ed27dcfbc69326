from sqlalchemy import BigInteger, LargeBinary
from sqlmodel import Field, SQLModel


class StoredEntry(SQLModel, table=True):
    """A provider or a model that an admin added through the API."""

    __tablename__ = "stored_entries"

    section: str = Field(primary_key=True)
    name: str = Field(primary_key=True)
    position: int = Field(sa_type=BigInteger)  # the first model of a task is its default
    shown: str  # JSON of the fields that are no secrets
    sealed: bytes | None = Field(default=None, sa_type=LargeBinary)  # all its fields, when any is a secret
