"""Prunes uploads that nothing uses. Their time counts from the sweep that first finds them, not from their upload."""

from datetime import datetime

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_store.content.files import IS_UNUSED, drop_unused
from natterjack_store.owned import take_turn
from natterjack_store.sql import UtcTime, now, upsert
from natterjack_store.tables.files import StoredFile
from natterjack_store.tables.unused_files import UnusedFile

BATCH = 500
_MAY_GO = sa.and_(IS_UNUSED, col(StoredFile.expires_at).is_(None))  # one that expires has its own time


def mark_unused(session: Session) -> None:
    in_use = sa.exists().where(col(StoredFile.id) == UnusedFile.file_id, ~_MAY_GO)
    session.execute(sa.delete(UnusedFile).where(in_use))
    unmarked = ~sa.exists().where(col(UnusedFile.file_id) == StoredFile.id)
    found = sa.select(col(StoredFile.id), sa.literal(now(), UtcTime)).where(_MAY_GO, unmarked)
    kept_from_deletion = found.with_for_update(read=True, key_share=True, skip_locked=True)
    marking = upsert(session, UnusedFile).from_select(["file_id", "since"], kept_from_deletion)
    session.execute(marking.on_conflict_do_nothing())


def is_marked(session: Session, file_id: int) -> bool:
    return session.get(UnusedFile, file_id) is not None


def unmark(session: Session, file_id: int | None = None) -> None:
    """One file, or all."""
    session.execute(sa.delete(UnusedFile).where(sa.true() if file_id is None else col(UnusedFile.file_id) == file_id))


def drop_marked(session: Session, before: datetime) -> list[str] | None:
    """Deletes some of one user's, and gives their blobs' keys. None when there are no more."""
    due = select(StoredFile.id, StoredFile.user_id).join(UnusedFile).where(col(UnusedFile.since) < before)
    if (first := session.exec(due.limit(1)).first()) is None:
        return None
    take_turn(session, first[1])  # so that no message gets one of them meanwhile
    file_ids = [file_id for file_id, _ in session.exec(due.where(StoredFile.user_id == first[1]).limit(BATCH))]
    session.execute(sa.delete(UnusedFile).where(col(UnusedFile.file_id).in_(file_ids)))
    return drop_unused(session, file_ids)
