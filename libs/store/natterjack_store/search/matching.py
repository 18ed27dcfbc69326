"""Asks the full-text index: FTS5 on SQLite, a tsvector on PostgreSQL."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_store.sql import AnyText, is_sqlite
from natterjack_store.tables.chats import Chat, Project
from natterjack_store.tables.search import Passage

# Ranking every match of a common word would take time in proportion to all that a user ever wrote.
WINDOW = 500

_FTS5 = """SELECT passages.id, chat_id, -bm25(passages_fts, 0, 1) FROM passages_fts
    CROSS JOIN passages ON passages.id = passages_fts.rowid
    WHERE passages_fts MATCH :query AND chat_id NOT IN :skipped ORDER BY passages_fts.rowid DESC LIMIT {window}"""
_TSVECTOR = """SELECT id, chat_id, ts_rank(lexemes, CAST(:query AS tsquery), 1) FROM (
    SELECT id, chat_id, lexemes FROM passages WHERE scope = :scope AND lexemes @@ CAST(:query AS tsquery)
    AND chat_id NOT IN :skipped ORDER BY id DESC LIMIT {window}) AS newest"""
_LITERAL = """SELECT id, chat_id, 0 FROM passages WHERE scope = :scope AND {find}(text, :query) > 0
    AND chat_id NOT IN :skipped ORDER BY id DESC LIMIT {window}"""


@dataclass(frozen=True)
class AllOf:
    """One word of each group, anywhere in the passage."""

    groups: Sequence[Collection[str]]


@dataclass(frozen=True)
class Phrase:
    words: Sequence[str]


@dataclass(frozen=True)
class Literal:
    """For a query with no word in it. No index helps."""

    text: str


Pattern = AllOf | Phrase | Literal


def plan_each_query(session: Session) -> None:
    """The best plan depends on how common the words are, so PostgreSQL must not settle on one."""
    if not is_sqlite(session):
        session.execute(sa.text("SET LOCAL plan_cache_mode = force_custom_plan"))


def best_passages(
    session: Session, scope: str, pattern: Pattern, skipped: Collection[int], most: int
) -> dict[int, int]:
    """The best passage's id for up to `most` chats, by chat, from the newest matches outside the `skipped` chats."""
    found: dict[int, int] = {}
    while len(found) < most:
        rows = _newest_matches(session, scope, pattern, [0, *skipped, *found])
        for passage_id, chat_id, _ in sorted(rows, key=lambda row: (row[2], row[0]), reverse=True):
            if len(found) < most:
                found.setdefault(chat_id, passage_id)
        if len(rows) < WINDOW:  # else a few long chats filled the window
            break
    return found


def load_passages(session: Session, ids: Collection[int]) -> Sequence[Passage]:
    return session.exec(select(Passage).where(col(Passage.id).in_(ids))).all()


def load_chats(session: Session, user_id: int, ids: Collection[int]) -> Sequence[tuple[Chat, str | None]]:
    """Each with its project's title."""
    query = select(Chat, Project.title).outerjoin(Project).where(Chat.user_id == user_id, col(Chat.id).in_(ids))
    return session.exec(query).all()


def _newest_matches(session: Session, scope: str, pattern: Pattern, skipped: list[int]) -> Sequence[Any]:
    if isinstance(pattern, Literal):
        sql, query = _LITERAL, pattern.text
    elif is_sqlite(session):
        words = _expression(pattern, '"', " OR ", " AND ", " + ")
        sql, query = _FTS5, f"scope:{scope} AND words:({words})"
    else:
        sql, query = _TSVECTOR, _expression(pattern, "'", " | ", " & ", " <-> ")
    statement = sa.text(sql.format(window=WINDOW, find="instr" if is_sqlite(session) else "strpos")).bindparams(
        sa.bindparam("skipped", expanding=True), sa.bindparam("query", type_=AnyText)
    )
    return session.execute(statement, {"scope": scope, "query": query, "skipped": skipped}).all()


def _expression(pattern: AllOf | Phrase, quote: str, either: str, both: str, then: str) -> str:
    """A word holds no quote, so it can't end its string."""
    if isinstance(pattern, Phrase):
        return then.join(f"{quote}{word}{quote}" for word in pattern.words)
    return both.join(f"({either.join(f'{quote}{word}{quote}' for word in group)})" for group in pattern.groups)
