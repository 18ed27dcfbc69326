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
WIDE = 8  # words in a group

_FTS5 = """SELECT passages.id, chat_id, -bm25(passages_fts) FROM passages_fts
    CROSS JOIN passages ON passages.id = passages_fts.rowid
    WHERE passages_fts MATCH :query AND chat_id NOT IN :skipped ORDER BY passages_fts.rowid DESC LIMIT {window}"""
_TSVECTOR = """SELECT id, chat_id, ts_rank(lexemes, CAST(:query AS tsquery), 1) FROM (
    SELECT id, chat_id, lexemes FROM passages WHERE scope = :scope AND lexemes @@ CAST(:query AS tsquery)
    AND chat_id NOT IN :skipped ORDER BY {age} DESC LIMIT {window}) AS newest"""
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
        options = "set_config('plan_cache_mode', 'force_custom_plan', true), set_config('jit', 'off', true)"
        session.execute(sa.text(f"SELECT {options}"))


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
        sql, query = _FTS5, _expression(pattern, f'"{scope}x{{}}"', " OR ", " AND ", " + ")
    else:
        sql, query = _TSVECTOR, _expression(pattern, f"'{scope}x{{}}'", " | ", " & ", " <-> ")
    # PostgreSQL would test a wide query on row after row, newest first. An order that no index has stops that.
    is_wide = isinstance(pattern, AllOf) and any(len(group) > WIDE for group in pattern.groups)
    sql = sql.format(window=WINDOW, age="id + 0" if is_wide else "id", find="instr" if is_sqlite(session) else "strpos")
    statement = sa.text(sql).bindparams(sa.bindparam("skipped", expanding=True), sa.bindparam("query", type_=AnyText))
    return session.execute(statement, {"scope": scope, "query": query, "skipped": skipped}).all()


def _expression(pattern: AllOf | Phrase, term: str, either: str, both: str, then: str) -> str:
    """A word holds no quote, so it can't end its string."""
    if isinstance(pattern, Phrase):
        return then.join(map(term.format, pattern.words))
    return both.join(f"({either.join(map(term.format, group))})" for group in pattern.groups)
