"""A user's projects."""

from collections.abc import Mapping
from typing import Any

from sqlmodel import Session, select

from natterjack_store.content.chats import delete_chat
from natterjack_store.content.files import drop_unused, project_files
from natterjack_store.owned import RowId, owned, take_turn
from natterjack_store.sql import now
from natterjack_store.tables.chats import Chat, Project
from natterjack_store.tables.files import StoredFile


def list_projects(session: Session, user_id: int) -> list[Project]:
    # Sorted here, as the two databases order letters differently.
    projects = session.exec(select(Project).where(Project.user_id == user_id))
    return sorted(projects, key=lambda project: (project.title.casefold(), project.id))


def open_project(session: Session, user_id: int, project_id: RowId) -> tuple[Project, list[StoredFile]]:
    return owned(session, Project, user_id, project_id), project_files(session, user_id, project_id)


def create_project(session: Session, project: Project) -> Project:
    take_turn(session, project.user_id)
    project.updated_at = project.created_at
    session.add(project)
    return project


def update_project(session: Session, user_id: int, project_id: RowId, changes: Mapping[str, Any]) -> Project:
    take_turn(session, user_id)
    return owned(session, Project, user_id, project_id).sqlmodel_update({**changes, "updated_at": now()})


def delete_project(session: Session, user_id: int, project_id: RowId) -> list[str]:
    """Its chats stay, in no project, with the files that they show. Gives the keys of the other files' blobs."""
    take_turn(session, user_id)
    project, files = open_project(session, user_id, project_id)
    session.delete(project)
    return drop_unused(session, [file.id for file in files])


def delete_some_chats(session: Session, user_id: int, project_id: RowId, most: int) -> list[str] | None:
    """A project's chats, a few at a time so that other writers get their turn. None once there are none."""
    take_turn(session, user_id)
    project = owned(session, Project, user_id, project_id)
    ids = session.exec(select(Chat.id).where(Chat.project_id == project.id).limit(most)).all()
    return [key for chat_id in ids for key in delete_chat(session, user_id, chat_id)] if ids else None
