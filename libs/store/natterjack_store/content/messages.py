"""A chat's messages. A query that may free files gives their blobs' keys, to remove after its commit."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_contracts.errors import not_found
from natterjack_store.content.files import drop_unused, get_file
from natterjack_store.owned import RowId, owned, row_number, take_turn
from natterjack_store.search.index import forget_texts, index_texts
from natterjack_store.sql import now
from natterjack_store.tables.chats import Chat, ChatMessage
from natterjack_store.tables.files import Attachment
from natterjack_store.tables.search import Passage
from natterjack_store.tables.versions import NO_PARENT, HiddenAttachment, HiddenMessage, StoredAnswer

MAX_WRITE_BYTES = 8 << 20  # of one request: on SQLite, other writers wait while it is stored
Parts = list[dict[str, Any]]  # each has a `type`, and `text` or a file's `objectName`


def text_of(parts: Parts) -> str:
    return "\n".join(part["text"] for part in parts if part.get("text"))


def files_of(parts: Parts) -> list[str]:
    return [part["objectName"] for part in parts if part["type"] == "file"]


def messages_of(session: Session, chat: Chat) -> Sequence[ChatMessage]:
    return session.exec(
        select(ChatMessage).where(ChatMessage.chat_id == chat.id).order_by(col(ChatMessage.position))
    ).all()


def add_messages(session: Session, chat: Chat, messages: Sequence[ChatMessage]) -> None:
    """At the chat's end. The caller has taken its turn."""
    last = session.scalar(sa.select(sa.func.max(ChatMessage.position)).where(col(ChatMessage.chat_id) == chat.id))
    for position, message in enumerate(messages, (last or 0) + 1):
        message.chat_id, message.position = chat.id, position
    chat.updated_at = now()
    session.add_all(messages)
    session.flush()
    link_messages(session, chat, messages)


def edit_message(session: Session, user_id: int, chat_id: RowId, message_id: RowId, parts: Parts) -> list[str]:
    take_turn(session, user_id)
    chat = owned(session, Chat, user_id, chat_id)
    message = session.get(ChatMessage, row_number(message_id))
    if message is None or message.chat_id != chat.id:
        raise not_found("Message")
    file_ids = unlink_messages(session, user_id, ChatMessage.id == message.id)
    message.parts, chat.updated_at = parts, now()
    link_messages(session, chat, [message])
    return drop_unused(session, file_ids)


def delete_from(session: Session, user_id: int, chat_id: RowId, position: int) -> list[str]:
    take_turn(session, user_id)
    chat = owned(session, Chat, user_id, chat_id)
    chat.updated_at = now()
    in_chat = col(ChatMessage.chat_id) == chat.id
    freed = delete_messages(session, user_id, in_chat & (col(ChatMessage.position) >= position))
    return freed + delete_hidden(session, col(HiddenMessage.id).in_(_orphans(session, chat)))


def delete_messages(session: Session, user_id: int, condition: Any) -> list[str]:
    """`condition` names messages of chats that the caller found to be this user's."""
    file_ids = unlink_messages(session, user_id, condition)
    _delete_rows(session, ChatMessage, condition)
    return drop_unused(session, file_ids)


def delete_hidden(session: Session, condition: Any) -> list[str]:
    """`delete_messages`, for the versions that a chat does not show."""
    ids = select(HiddenMessage.id).where(condition)
    file_ids = set(session.exec(select(HiddenAttachment.file_id).where(col(HiddenAttachment.message_id).in_(ids))))
    _delete_rows(session, HiddenMessage, condition)
    return drop_unused(session, file_ids)


def _delete_rows(session: Session, table: type[ChatMessage | HiddenMessage], condition: Any) -> None:
    session.execute(sa.delete(StoredAnswer).where(col(StoredAnswer.message_id).in_(select(table.id).where(condition))))
    session.execute(sa.delete(table).where(condition))


def _orphans(session: Session, chat: Chat) -> list[int]:
    """The hidden messages that followed one that is deleted."""
    reachable = {NO_PARENT, *session.exec(select(ChatMessage.id).where(ChatMessage.chat_id == chat.id))}
    hidden = select(HiddenMessage.id, HiddenMessage.parent_id).where(HiddenMessage.chat_id == chat.id)
    rows = session.exec(hidden.order_by(col(HiddenMessage.position))).all()
    for message_id, parent_id in rows:
        if parent_id in reachable:
            reachable.add(message_id)
    return [message_id for message_id, _ in rows if message_id not in reachable]


def link_messages(session: Session, chat: Chat, messages: Sequence[ChatMessage]) -> None:
    """Has them hold their files, and puts them in the search index."""
    for message in messages:
        named = (get_file(session, chat.user_id, name) for name in set(files_of(message.parts)))
        for file in {file.id: file for file in named}.values():
            file.expires_at = None
            session.add(Attachment(message_id=message.id, file_id=file.id))
    index_texts(session, chat, {message.id: text_of(message.parts) for message in messages})


def unlink_messages(session: Session, user_id: int, condition: Any) -> set[int]:
    """Undoes `link_messages`, and gives the ids of the files that they held."""
    ids = select(ChatMessage.id).where(condition)
    forget_texts(session, user_id, col(Passage.message_id).in_(ids))
    deleting = sa.delete(Attachment).where(col(Attachment.message_id).in_(ids)).returning(col(Attachment.file_id))
    return set(session.scalars(deleting))
