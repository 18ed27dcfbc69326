"""Keeps the index in the transaction that changes a chat, so a search never sees the two apart."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session, col

from natterjack_store.search.words import words_of
from natterjack_store.sql import is_sqlite, table_of
from natterjack_store.tables.chats import Chat
from natterjack_store.tables.search import KnownWord, Passage

PASSAGE_CHARACTERS = 30_000  # within the megabyte that one tsvector holds, in any script
INDEXED_CHARACTERS = 1_000_000  # of each message

_COUNT = """INSERT INTO known_words (user_id, word, uses) SELECT :user_id, key, CAST(value AS integer) FROM {}
    WHERE true ON CONFLICT (user_id, word) DO UPDATE SET uses = known_words.uses + excluded.uses"""


def scope_of(user_id: int, *, titles: bool) -> str:
    return f"{'t' if titles else 'm'}{user_id}"


def index_texts(session: Session, chat: Chat, texts: Mapping[int | None, str]) -> None:
    """`texts` is by the id of the message, and None stands for the title."""
    rows: list[dict[str, Any]] = [
        {
            "scope": scope_of(chat.user_id, titles=message_id is None),
            "chat_id": chat.id,
            "message_id": message_id,
            "text": passage,
            "words": " ".join(words_of(passage)),
        }
        for message_id, text in texts.items()
        for passage in _passages(text[:INDEXED_CHARACTERS])
    ]
    if rows:
        session.execute(sa.insert(table_of(Passage)), rows)
        _count_words(session, chat.user_id, (row["words"] for row in rows), 1)


def forget_texts(session: Session, user_id: int, *conditions: Any) -> None:
    """Of the passages that meet `conditions`. Call it before their messages or chats are deleted."""
    deleting = sa.delete(table_of(Passage)).where(*conditions).returning(col(Passage.words))
    _count_words(session, user_id, session.scalars(deleting).all(), -1)
    session.execute(sa.delete(table_of(KnownWord)).where(col(KnownWord.user_id) == user_id, col(KnownWord.uses) <= 0))


def _passages(text: str) -> Iterable[str]:
    while len(text) > PASSAGE_CHARACTERS:
        cut = text.rfind(" ", PASSAGE_CHARACTERS // 2, PASSAGE_CHARACTERS) + 1 or PASSAGE_CHARACTERS
        yield text[:cut]
        text = text[cut:]
    if text.strip():
        yield text


def _count_words(session: Session, user_id: int, passages: Iterable[str], step: int) -> None:
    """One statement for any number of words."""
    counts = Counter(word for words in passages for word in set(words.split()))
    pairs = "json_each(:uses)" if is_sqlite(session) else "json_each_text(:uses)"
    statement = sa.text(_COUNT.format(pairs)).bindparams(sa.bindparam("uses", type_=sa.JSON))
    session.execute(statement, {"user_id": user_id, "uses": {word: count * step for word, count in counts.items()}})
