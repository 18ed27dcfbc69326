"""A user's chats. A query that may free files gives their blobs' keys, to remove after its commit."""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_store.content.messages import Parts, add_messages, delete_hidden, delete_messages, messages_of
from natterjack_store.owned import RowId, owned, row_number, take_turn
from natterjack_store.paging import WHOLE, Page, lost_place
from natterjack_store.search.index import forget_texts, index_texts, scope_of
from natterjack_store.sql import now
from natterjack_store.tables.chats import Chat, ChatMessage, Project, ProviderAccount
from natterjack_store.tables.search import Passage
from natterjack_store.tables.versions import HiddenMessage, StoredAnswer

TITLE_CHARACTERS = 50


def title_from(parts: Parts) -> str:
    text = next((part["text"].strip() for part in parts if part["type"] == "text" and part["text"].strip()), "")
    return str(text[:TITLE_CHARACTERS].partition("\n")[0].strip() or "New Chat")


def list_chats(session: Session, user_id: int, page: Page = WHOLE) -> Sequence[Chat]:
    order = col(Chat.updated_at), col(Chat.id)
    query = select(Chat).where(Chat.user_id == user_id).order_by(*map(sa.desc, order)).limit(page.limit)
    if page.after is not None:
        if (last := session.get(Chat, row_number(page.after))) is None or last.user_id != user_id:
            raise lost_place("chat")
        query = query.where(sa.tuple_(*order) < (last.updated_at, last.id))
    return session.exec(query).all()


def open_chat(session: Session, user_id: int, chat_id: RowId) -> tuple[Chat, Sequence[ChatMessage]]:
    chat = owned(session, Chat, user_id, chat_id)
    return chat, messages_of(session, chat)


def reserve_chat_id(session: Session, user_id: int) -> int:
    """An id that no other chat will get, for a chat that is stored only if its first answer is whole."""
    take_turn(session, user_id)
    session.add(placeholder := Chat(user_id=user_id, title=""))
    session.flush()
    session.delete(placeholder)
    return placeholder.id


def start_chat(session: Session, chat: Chat, messages: Sequence[ChatMessage], project_id: RowId | None = None) -> Chat:
    take_turn(session, chat.user_id)
    chat.project_id = _project_id(session, chat.user_id, project_id)
    if chat.account_id and session.get(ProviderAccount, chat.account_id) is None:
        chat.account_id = None  # deleted while the answer was being written
    session.add(chat)
    session.flush()
    index_texts(session, chat, {None: chat.title})
    add_messages(session, chat, messages)
    return chat


def continue_chat(
    session: Session,
    user_id: int,
    chat_id: RowId,
    messages: Sequence[ChatMessage],
    changes: Mapping[str, Any],
    project_id: RowId | None = None,
) -> Chat:
    """`project_id` is checked, but the chat stays where it is."""
    take_turn(session, user_id)
    chat = owned(session, Chat, user_id, chat_id).sqlmodel_update(dict(changes))
    _project_id(session, user_id, project_id)
    add_messages(session, chat, messages)
    return chat


def update_chat(session: Session, user_id: int, chat_id: RowId, changes: Mapping[str, Any]) -> Chat:
    """Only messages move a chat up the list, so `updated_at` stays."""
    take_turn(session, user_id)
    chat, changes = owned(session, Chat, user_id, chat_id), dict(changes)
    if "project_id" in changes:
        changes["project_id"] = _project_id(session, user_id, changes["project_id"])
    if "title" in changes:
        _forget_titles(session, user_id, [chat.id])
        index_texts(session, chat, {None: changes["title"]})
    return chat.sqlmodel_update(changes)


def toggle_star(session: Session, user_id: int, chat_id: RowId) -> Chat:
    take_turn(session, user_id)
    chat = owned(session, Chat, user_id, chat_id)
    chat.starred_at = None if chat.starred_at else now()
    return chat


def duplicate_chat(session: Session, user_id: int, chat_id: RowId) -> Chat:
    """The copy has the versions that the original shows, and shares its files."""
    take_turn(session, user_id)
    chat, messages = open_chat(session, user_id, chat_id)
    copy = Chat(**chat.model_dump(exclude={"id", "title", "created_at", "starred_at"}), title=f"{chat.title} (copy)")
    copies = [ChatMessage(**message.model_dump(exclude={"id"})) for message in messages]
    start_chat(session, copy, copies, chat.project_id)
    ids = {message.id: twin.id for message, twin in zip(messages, copies, strict=True)}
    for answer in session.exec(select(StoredAnswer).where(StoredAnswer.chat_id == chat.id)).all():
        if answer.message_id in ids:
            twin = StoredAnswer(**answer.model_dump() | {"message_id": ids[answer.message_id], "chat_id": copy.id})
            if twin.state == "answering":
                twin.state, twin.held_until = "stopped", None
            session.add(twin)
    return copy


def delete_chat(session: Session, user_id: int, chat_id: RowId) -> list[str]:
    take_turn(session, user_id)
    return _delete(session, user_id, [owned(session, Chat, user_id, chat_id).id])


def delete_some_global_chats(session: Session, user_id: int, most: int) -> list[str] | None:
    """Chats in no project, a few at a time so that other writers get their turn. None once there are none."""
    take_turn(session, user_id)
    ids = session.exec(select(Chat.id).where(Chat.user_id == user_id, col(Chat.project_id).is_(None)).limit(most)).all()
    return _delete(session, user_id, ids) if ids else None


def _delete(session: Session, user_id: int, ids: Sequence[int]) -> list[str]:
    freed = delete_messages(session, user_id, col(ChatMessage.chat_id).in_(ids))
    freed += delete_hidden(session, col(HiddenMessage.chat_id).in_(ids))
    _forget_titles(session, user_id, ids)
    session.execute(sa.delete(Chat).where(col(Chat.id).in_(ids)))
    return freed


def _forget_titles(session: Session, user_id: int, chat_ids: Sequence[int]) -> None:
    forget_texts(
        session, user_id, col(Passage.chat_id).in_(chat_ids), col(Passage.scope) == scope_of(user_id, titles=True)
    )


def _project_id(session: Session, user_id: int, given: RowId | None) -> int | None:
    return None if given is None else owned(session, Project, user_id, given).id
