"""Which of a user's own words a query's word might mean."""

from typing import Any

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_store.sql import is_sqlite
from natterjack_store.tables.search import KnownWord

MOST_WORDS = 200
MOST_CANDIDATES = 1000

_WORD = col(KnownWord.word)
_LENGTH = sa.func.length(_WORD)


def words_starting(session: Session, user_id: int, start: str) -> list[str]:
    return _words(session, user_id, _starts_with(start), _LENGTH, MOST_CANDIDATES)


def words_containing(session: Session, user_id: int, piece: str) -> list[str]:
    """PostgreSQL answers from the trigram index. SQLite reads the user's words, which lie side by side."""
    return _words(session, user_id, _holds(session, piece), col(KnownWord.uses).desc(), MOST_WORDS)


def words_resembling(session: Session, user_id: int, word: str, edits: int, *, same_start: bool) -> list[str]:
    """Candidates for being within `edits` typing errors of `word`: each error costs at most one of its letters.

    Without `same_start` the error is at the start, so the third and fourth letters are taken to be right.
    """
    letters = sorted(set(word))
    missing: Any
    likeliest: Any
    if is_sqlite(session):
        likeliest = missing = sum((sa.cast(sa.func.instr(_WORD, x) == 0, sa.Integer) for x in letters), sa.literal(0))
    else:
        missing = sa.func.length(sa.func.translate("".join(letters), _WORD, ""))
        likeliest = sa.func.similarity(_WORD, word).desc()
    anchored = _starts_with(word[0]) if same_start else _holds(session, word[2:4])
    near = anchored & _LENGTH.between(len(word) - edits, len(word) + edits) & (missing <= edits)
    return _words(session, user_id, near, likeliest, MOST_CANDIDATES)


def _starts_with(start: str) -> sa.ColumnElement[bool]:
    return sa.and_(start <= _WORD, f"{start}\U0010ffff" > _WORD)


def _holds(session: Session, piece: str) -> sa.ColumnElement[bool]:
    return sa.func.instr(_WORD, piece) > 0 if is_sqlite(session) else _WORD.like(f"%{piece}%")


def _words(session: Session, user_id: int, condition: Any, order: Any, most: int) -> list[str]:
    query = select(KnownWord.word).where(KnownWord.user_id == user_id, condition).order_by(order, _WORD).limit(most)
    return list(session.exec(query))
