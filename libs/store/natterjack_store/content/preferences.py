"""A user's own settings, and the system prompt that they end the cascade with."""

from collections.abc import Mapping
from typing import Any

from sqlmodel import Session

from natterjack_store.owned import RowId, owned, take_turn
from natterjack_store.sql import now
from natterjack_store.tables.chats import Chat, Preferences, Project


def get_preferences(session: Session, user_id: int) -> Preferences:
    return session.get(Preferences, user_id) or Preferences(user_id=user_id)


def update_preferences(session: Session, user_id: int, changes: Mapping[str, Any]) -> Preferences:
    take_turn(session, user_id)
    preferences = get_preferences(session, user_id).sqlmodel_update({**changes, "updated_at": now()})
    session.add(preferences)
    return preferences


def system_prompt_for(
    session: Session,
    user_id: int,
    requested: str | None = None,
    chat_id: RowId | None = None,
    project_id: RowId | None = None,
) -> str:
    """The first that is not blank: the request's, the chat's, the project's, the user's.

    `project_id` counts only with no chat. Both ids are checked even when the request's own prompt wins.
    """
    chat = None if chat_id is None else owned(session, Chat, user_id, chat_id)
    project = None if project_id is None else owned(session, Project, user_id, project_id)
    if chat:
        project = session.get(Project, chat.project_id) if chat.project_id else None
    levels = (chat, project, get_preferences(session, user_id))
    prompts = [requested or "", *(level.system_prompt for level in levels if level)]
    return next((prompt for prompt in prompts if prompt.strip()), "")
