"""The search index. The migration adds each database's own full-text index over `passages`, which keeps itself."""

from sqlalchemy import Index, String, Text
from sqlmodel import Field, SQLModel

from natterjack_store.sql import AnyText, BigId

InCodePointOrder = String().with_variant(String(collation="C"), "postgresql")


class Passage(SQLModel, table=True):
    """A chat's title, or a message's text."""

    __tablename__ = "passages"
    __table_args__ = (Index("ix_passages_scope", "scope", "id"),)

    id: int = Field(default=None, primary_key=True, sa_type=BigId)
    scope: str  # whose it is, and of which kind, as one word that a full-text query can ask for
    chat_id: int = Field(foreign_key="chats.id", ondelete="CASCADE", index=True, sa_type=BigId)
    message_id: int | None = Field(
        default=None, foreign_key="messages.id", ondelete="CASCADE", index=True, sa_type=BigId
    )
    text: str = Field(sa_type=AnyText)
    words: str = Field(sa_type=Text)  # folded, with one space between


class KnownWord(SQLModel, table=True):
    """A user's vocabulary. Stems, substrings and typos are looked for here, which is far smaller than the text."""

    __tablename__ = "known_words"
    __table_args__ = ({"sqlite_with_rowid": False},)

    user_id: int = Field(primary_key=True, foreign_key="users.id", ondelete="CASCADE", sa_type=BigId)
    word: str = Field(primary_key=True, sa_type=InCodePointOrder)
    uses: int  # in how many passages; the word is forgotten with the last
