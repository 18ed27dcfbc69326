"""The rows of stored files. A query that deletes some gives their blobs' keys, to remove after its commit."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_store.content.sharing import require_own_team, visible_to
from natterjack_store.owned import RowId, missing, owned, row_number, take_turn
from natterjack_store.sql import now
from natterjack_store.tables.chats import Project
from natterjack_store.tables.files import Attachment, BlobNamespace, StoredFile
from natterjack_store.tables.vector_stores import StoreEntry, VectorStore
from natterjack_store.tables.versions import HiddenAttachment

API_PREFIX = "file-nj_"  # tells ours from the files that a provider keeps
_TOKEN = re.compile(r"[0-9a-f]{32}")
IS_UNUSED = sa.and_(
    col(StoredFile.project_id).is_(None),
    col(StoredFile.purpose).is_(None),
    ~sa.exists().where(col(StoreEntry.file_id) == StoredFile.id),
    ~sa.exists().where(col(Attachment.file_id) == StoredFile.id),
    ~sa.exists().where(col(HiddenAttachment.file_id) == StoredFile.id),
)


def blob_key(user_id: int, token: str) -> str:
    return f"{user_id}/{token}"


def object_name(file: StoredFile) -> str:
    """QuantaGem's name for a file. Its client puts it in a URL as it is."""
    return f"{file.token}_{re.sub(r'[^A-Za-z0-9_.-]', '_', file.name)[-100:]}"


def public_id(file: StoredFile) -> str:
    """Elara's name for a file."""
    return f"file_{file.token}"


def api_id(file: StoredFile) -> str:
    """The Files API's name for a file."""
    return API_PREFIX + file.token


def is_api_id(reference: object) -> bool:
    return isinstance(reference, str) and reference.startswith(API_PREFIX)


def blob_namespace(session: Session) -> str:
    return session.exec(select(BlobNamespace.name)).one()


def add_file(session: Session, file: StoredFile) -> StoredFile:
    take_turn(session, file.user_id)
    require_own_team(session, file)
    if file.project_id is not None:
        owned(session, Project, file.user_id, file.project_id).updated_at = now()
    session.add(file)
    session.flush()
    return file


def get_file(session: Session, user_id: int, reference: str | int) -> StoredFile:
    """By its object name, either of its ids, or the number of its row."""
    if isinstance(reference, int):
        return owned(session, StoredFile, user_id, reference)
    return get_files(session, user_id, [reference])[0]


def get_files(session: Session, user_id: int, references: Sequence[str | int]) -> list[StoredFile]:
    """In their order, with one query."""
    starts = (one.removeprefix("file_").removeprefix(API_PREFIX)[:32] for one in references if isinstance(one, str))
    is_named: Any = col(StoredFile.token).in_([*filter(_TOKEN.fullmatch, starts)])
    if numbers := [one for one in references if isinstance(one, int)]:
        is_named = sa.or_(is_named, col(StoredFile.id).in_(numbers))
    rows = session.exec(select(StoredFile).where(is_named, StoredFile.user_id == user_id))
    found = {name: file for file in rows for name in (file.id, object_name(file), public_id(file), api_id(file))}
    if not found.keys() >= set(references):
        raise missing(StoredFile)
    return [found[one] for one in references]


def readable_file(session: Session, user_id: int, reference: str | int) -> StoredFile:
    """The user's own, or by its Files API id one that is shared with them, by itself or in a vector store."""
    if is_api_id(reference) and _TOKEN.fullmatch(token := str(reference).removeprefix(API_PREFIX)):
        holding = select(StoreEntry.id).join(VectorStore).where(StoreEntry.file_id == StoredFile.id)
        is_visible = sa.or_(visible_to(StoredFile, user_id), holding.where(visible_to(VectorStore, user_id)).exists())
        if file := session.exec(select(StoredFile).where(StoredFile.token == token, is_visible)).first():
            return file
    return get_file(session, user_id, reference)


def project_files(session: Session, user_id: int, project_id: RowId) -> list[StoredFile]:
    project = owned(session, Project, user_id, project_id)
    return list(
        session.exec(select(StoredFile).where(StoredFile.project_id == project.id).order_by(col(StoredFile.id)))
    )


def get_project_file(session: Session, user_id: int, project_id: RowId, file_id: RowId) -> StoredFile:
    project = owned(session, Project, user_id, project_id)
    if (file := owned(session, StoredFile, user_id, file_id)).project_id != project.id:
        raise missing(StoredFile)
    return file


def remove_project_file(session: Session, user_id: int, project_id: RowId, file_id: RowId) -> list[str]:
    """A message that shows the file keeps it."""
    take_turn(session, user_id)
    file = get_project_file(session, user_id, project_id, file_id)
    file.project_id = None
    of_project = select(VectorStore.id).where(VectorStore.project_id == row_number(project_id))
    session.execute(sa.delete(StoreEntry).filter_by(file_id=file.id).where(col(StoreEntry.store_id).in_(of_project)))
    return drop_unused(session, [file.id])


def delete_api_file(session: Session, user_id: int, reference: str) -> list[str]:
    """It leaves every vector store with it. A chat's or a project's file is not the Files API's to delete."""
    take_turn(session, user_id)
    if (file := get_file(session, user_id, reference)).purpose is None:
        raise missing(StoredFile)
    return _delete(session, StoredFile.id == file.id)


def drop_unused(session: Session, file_ids: Collection[int]) -> list[str]:
    """Of these files, deletes those that no message and no project has."""
    session.flush()
    return [key for file_id in file_ids for key in _delete(session, IS_UNUSED, StoredFile.id == file_id)]


def drop_expired(session: Session) -> list[str]:
    return _delete(session, col(StoredFile.expires_at) < now())


def orphans_among(session: Session, keys: Collection[str]) -> list[str]:
    tokens = {token: key for key in keys if _TOKEN.fullmatch(token := key.rpartition("/")[2][:32])}
    known = set(session.exec(select(StoredFile.token).where(col(StoredFile.token).in_(tokens))))
    return [key for token, key in tokens.items() if token not in known]


def _delete(session: Session, *conditions: Any) -> list[str]:
    deleting = sa.delete(StoredFile).where(*conditions).returning(col(StoredFile.user_id), col(StoredFile.token))
    return [blob_key(user_id, token) for user_id, token in session.execute(deleting)]
