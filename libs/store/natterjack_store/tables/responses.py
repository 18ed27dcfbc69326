from sqlalchemy import Double, LargeBinary
from sqlmodel import Field, SQLModel

from natterjack_store.sql import BigId


class ShelvedValue(SQLModel, table=True):
    """A stored response or one of its items, when the operator has chosen to keep them in the database."""

    __tablename__ = "shelved_values"

    user_id: int = Field(primary_key=True, foreign_key="users.id", ondelete="CASCADE", sa_type=BigId)
    key: str = Field(primary_key=True)
    size: int
    expires: float = Field(sa_type=Double, index=True)
    value: bytes = Field(sa_type=LargeBinary)


class GivenId(SQLModel, table=True):
    """The id of something that a provider stores, such as a container, and the user whose answer held it."""

    __tablename__ = "given_ids"

    user_id: int = Field(primary_key=True, foreign_key="users.id", ondelete="CASCADE", sa_type=BigId)
    id_hash: str = Field(primary_key=True)
    provider: str = Field(primary_key=True)
