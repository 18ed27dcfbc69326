"""The store behind a project. It is made when the project's files first fail to fit a model's context."""

from collections.abc import Sequence

from sqlmodel import Session, select

from natterjack_contracts.errors import not_found
from natterjack_contracts.retrieval import Hit
from natterjack_store.owned import RowId, owned, take_turn
from natterjack_store.tables.chats import Project
from natterjack_store.tables.vector_stores import VectorStore
from natterjack_store.vector_stores.chunks import hits_at
from natterjack_store.vector_stores.entries import Addition, attach, entries_for
from natterjack_store.vector_stores.stores import add_store, new_store

FILE_ATTRIBUTE = "file"
_BAD_FILE = ("unsupported_file", "invalid_file")


def index_project(
    session: Session, user_id: int, project_id: int, file_ids: Sequence[int], model: str | None, key_id: str
) -> VectorStore:
    """Adds the files that it lacks, and those that failed through no fault of their own."""
    take_turn(session, user_id)
    store = _store_of(session, user_id, project_id)
    store = store or add_store(session, new_store(user_id, project_id=project_id, model=model))
    known = {
        e.file_id for e in entries_for(session, store, file_ids) if e.status != "failed" or e.error_code in _BAD_FILE
    }
    attach(session, store, [Addition(one, {FILE_ATTRIBUTE: one}) for one in file_ids if one not in known], key_id)
    return store


def project_passage(session: Session, user_id: int, project_id: RowId, place: int) -> Hit:
    store = _store_of(session, user_id, project_id)
    if not (hits := hits_at(session, store.id, {place: 1}) if store else []):
        raise not_found("Passage")
    return hits[0]


def _store_of(session: Session, user_id: int, project_id: RowId) -> VectorStore | None:
    project = owned(session, Project, user_id, project_id)
    return session.exec(select(VectorStore).where(VectorStore.project_id == project.id)).first()
