"""Which user was given the id of something that a provider stores."""

from collections.abc import Collection

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_store.identity.keys import hash_secret
from natterjack_store.sql import table_of, upsert
from natterjack_store.tables.responses import GivenId

given_ids = table_of(GivenId)


def note_given(session: Session, user_id: int, provider: str, ids: Collection[str]) -> None:
    rows = [{"user_id": user_id, "id_hash": hash_secret(one), "provider": provider} for one in ids]
    session.execute(upsert(session, GivenId).on_conflict_do_nothing(), rows)


def given_to(session: Session, user_id: int, ids: Collection[str]) -> dict[str, set[str]]:
    """Those of `ids` that the user was given, by provider."""
    by_hash = {hash_secret(one): one for one in ids}
    found: dict[str, set[str]] = {}
    own = sa.select(given_ids).where(given_ids.c.user_id == user_id, given_ids.c.id_hash.in_(by_hash))
    for row in session.execute(own):
        found.setdefault(row.provider, set()).add(by_hash[row.id_hash])
    return found
