"""Keeps the index in step with the chats, as a rule in the transaction that changes them.

Indexing is by far the slowest part of a write, and on SQLite every other writer waits for it. There, a transaction does
one slice of it at most. Further passages are stored as waiting, and indexed a slice at a time before the write returns.
A large deletion is the reverse: its passages first leave the index a slice at a time.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_store.database import CHORES, Database, TooLong
from natterjack_store.owned import take_turn
from natterjack_store.search.words import words_of
from natterjack_store.sql import is_sqlite, table_of
from natterjack_store.tables.chats import Chat
from natterjack_store.tables.search import Passage

PASSAGE_CHARACTERS = 30_000  # within the megabyte that one tsvector holds, in any script
INDEXED_CHARACTERS = 1_000_000  # of each message
SLICE_CHARACTERS = PASSAGE_CHARACTERS
WAITING = "waiting"  # the scope of a message's passage that is not in the index, and has no words

_COUNT = """INSERT INTO known_words (user_id, word, uses) SELECT :user_id, key, CAST(value AS integer) FROM {}
    WHERE true ON CONFLICT (user_id, word) DO UPDATE SET uses = known_words.uses + excluded.uses"""
_FORGET = "DELETE FROM known_words WHERE user_id = :user_id AND uses <= 0 AND word IN (SELECT key FROM {})"
_ADDED, _REMOVED = "characters_indexed", "characters_forgotten"  # in a session's `info`
_passages = table_of(Passage)
_SIZES = sa.select(_passages.c.id, sa.func.length(_passages.c.text)).order_by(_passages.c.id)


def scope_of(user_id: int, *, titles: bool) -> str:
    return f"{'t' if titles else 'm'}{user_id}"


def index_texts(session: Session, chat: Chat, texts: Mapping[int | None, str]) -> None:
    """`texts` is by the id of the message, and None stands for the title."""
    rows: list[dict[str, Any]] = []
    for message_id, text in texts.items():
        for passage in _cut(text[:INDEXED_CHARACTERS]):
            row = {"chat_id": chat.id, "message_id": message_id, "text": passage, "scope": WAITING, "words": ""}
            if message_id is None or _fits(session, _ADDED, len(passage)):
                row |= {"scope": scope_of(chat.user_id, titles=message_id is None), "words": _words(passage)}
            rows.append(row)
    _insert(session, chat.user_id, rows)
    if any(row["scope"] == WAITING for row in rows):
        waiting = session.execute(_SIZES.filter_by(chat_id=chat.id, scope=WAITING)).all()
        session.info[CHORES].append(partial(_index, _in_slices(waiting)))


def forget_texts(session: Session, user_id: int, *conditions: Any) -> None:
    """Of the passages that meet `conditions`. Call it before their messages or chats are deleted."""
    prepare_to_forget(session, *conditions)
    deleting = sa.delete(_passages).where(*conditions).returning(col(Passage.words))
    _count_words(session, user_id, session.scalars(deleting).all(), -1)


def prepare_to_forget(session: Session, *conditions: Any) -> None:
    """If these passages are more than a slice, the write starts again once they have left the index."""
    if CHORES not in session.info:
        return
    indexed = _SIZES.where(*conditions, _passages.c.words != "", _passages.c.message_id.is_not(None))
    if (sizes := session.execute(indexed).all()) and not _fits(session, _REMOVED, sum(size for _, size in sizes)):
        slices = _in_slices(sizes)
        session.info[CHORES].append(partial(_index, slices))  # those that stay after all, as when the write is refused
        raise TooLong(partial(_unindex, slices))


async def index_leftovers(database: Database) -> None:
    """What a gateway that stopped in the middle of a write left waiting."""
    waiting = await database.read(lambda session: session.execute(_SIZES.filter_by(scope=WAITING)).all())
    await _index(_in_slices(waiting), database)


async def _index(slices: list[list[int]], database: Database) -> None:
    def split(session: Session, ids: list[int]) -> dict[str, str]:
        texts = session.exec(select(Passage.text).where(col(Passage.id).in_(ids), Passage.scope == WAITING))
        return {text: _words(text) for text in texts}

    for ids in slices:
        if words := await database.read(split, ids):
            await database.write_slice(partial(_rewrite, ids=ids, words=words))


async def _unindex(slices: list[list[int]], database: Database) -> bool:
    return any([await database.write_slice(partial(_rewrite, ids=ids, words=None)) for ids in slices])


def _rewrite(session: Session, ids: list[int], words: Mapping[str, str] | None) -> bool:
    """Indexes waiting passages with these `words`, by text. With None, it makes indexed ones wait."""
    is_waiting = _passages.c.scope == WAITING
    chosen = _passages.c.id.in_(ids), _passages.c.message_id.is_not(None), is_waiting if words else ~is_waiting
    by_owner = defaultdict(list)  # one, but for leftovers and for ids that SQLite has given out again
    for user_id, passage_id in session.exec(select(Chat.user_id, Passage.id).join(Chat).where(*chosen)):
        by_owner[user_id].append(passage_id)
    for user_id, own in by_owner.items():
        take_turn(session, user_id)
        # SQLite's index follows inserts and deletions, but not updates.
        deleting = sa.delete(_passages).where(*chosen, _passages.c.id.in_(own)).returning(_passages)
        rows = [dict(row) for row in session.execute(deleting).mappings()]
        _count_words(session, user_id, [row["words"] for row in rows], -1)
        for row in rows:
            row["scope"] = scope_of(user_id, titles=False) if words else WAITING
            row["words"] = (words.get(row["text"]) or _words(row["text"])) if words else ""
        _insert(session, user_id, rows)
    return bool(by_owner)


def _fits(session: Session, tally: str, characters: int) -> bool:
    session.info[tally] = total = session.info.get(tally, 0) + characters
    return CHORES not in session.info or total <= SLICE_CHARACTERS


def _in_slices(sizes: Sequence[Any]) -> list[list[int]]:
    slices: list[list[int]] = []
    room = 0
    for passage_id, size in sizes:
        if not slices or size > room:
            slices.append([])
            room = SLICE_CHARACTERS
        slices[-1].append(passage_id)
        room -= size + 100  # a row is work too
    return slices


def _cut(text: str) -> Iterable[str]:
    while len(text) > PASSAGE_CHARACTERS:
        cut = text.rfind(" ", PASSAGE_CHARACTERS // 2, PASSAGE_CHARACTERS) + 1 or PASSAGE_CHARACTERS
        yield text[:cut]
        text = text[cut:]
    if text.strip():
        yield text


def _words(text: str) -> str:
    return " ".join(words_of(text))


def _insert(session: Session, user_id: int, rows: list[dict[str, Any]]) -> None:
    if rows:
        session.execute(sa.insert(_passages), rows)
        _count_words(session, user_id, (row["words"] for row in rows), 1)


def _count_words(session: Session, user_id: int, passages: Iterable[str], step: int) -> None:
    """One statement for any number of words, and one more to forget those that are no longer used."""
    if not (counts := Counter(word for words in passages for word in set(words.split()))):
        return
    pairs = "json_each(:uses)" if is_sqlite(session) else "json_each_text(:uses)"
    values = {"user_id": user_id, "uses": {word: count * step for word, count in counts.items()}}
    for sql in (_COUNT, _FORGET) if step < 0 else (_COUNT,):
        session.execute(sa.text(sql.format(pairs)).bindparams(sa.bindparam("uses", type_=sa.JSON)), values)
