"""The versions of a chat's messages. Nothing here deletes: a message that gives way to another is hidden."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_contracts.errors import not_found
from natterjack_store.content.messages import link_messages, messages_of, unlink_messages
from natterjack_store.content.quota import add_moved
from natterjack_store.owned import RowId, owned, row_number, take_turn
from natterjack_store.sql import now
from natterjack_store.tables.chats import Chat, ChatMessage
from natterjack_store.tables.files import Attachment
from natterjack_store.tables.versions import NO_PARENT, HiddenAttachment, HiddenMessage, StoredAnswer


class Node(NamedTuple):
    message: ChatMessage | HiddenMessage
    parent_id: int
    versions: list[int]  # the ids of the messages that can stand in its place, its own included, the oldest first
    answer: StoredAnswer | None


def open_tree(session: Session, user_id: int, chat_id: RowId, *, hidden: bool = False) -> tuple[Chat, list[Node]]:
    """The messages that the chat shows, in order, and after them the `hidden` ones."""
    take_turn(session, user_id)  # or PostgreSQL could give an answer's last state with its earlier text
    chat = owned(session, Chat, user_id, chat_id)
    shown = messages_of(session, chat)
    parents = _hidden_parents(session, chat) | _parents_of(shown, NO_PARENT)
    children = defaultdict(list)
    for message_id in sorted(parents):
        children[parents[message_id]].append(message_id)
    messages: list[ChatMessage | HiddenMessage] = [*shown]
    if hidden:
        rows = session.exec(
            select(HiddenMessage).where(HiddenMessage.chat_id == chat.id).order_by(col(HiddenMessage.id))
        ).all()
        messages.extend(rows)
    answers = {row.message_id: row for row in session.exec(select(StoredAnswer).where(StoredAnswer.chat_id == chat.id))}
    return chat, [Node(m, parents[m.id], children[parents[m.id]], answers.get(m.id)) for m in messages]


def switch_version(session: Session, user_id: int, chat_id: RowId, message_id: RowId) -> None:
    take_turn(session, user_id)
    show(session, owned(session, Chat, user_id, chat_id), row_number(message_id))


def show(session: Session, chat: Chat, message_id: int) -> ChatMessage:
    """Has the chat show this message, with what led to it, and with what followed it when it was last shown."""
    if (message := session.get(ChatMessage, message_id)) and message.chat_id == chat.id:
        return message
    parents = _hidden_parents(session, chat)
    if message_id not in parents:
        raise not_found("Message")
    last_shown_child = {parent_id: child_id for child_id, parent_id in parents.items()}
    path = [message_id]
    while parents[path[0]] in parents:
        path.insert(0, parents[path[0]])
    while path[-1] in last_shown_child:
        path.append(last_shown_child[path[-1]])
    if (fork := parents[path[0]]) != NO_PARENT and session.get(ChatMessage, fork) is None:
        raise not_found("Message")  # a replica that knows no versions deleted what led to it
    hidden = [session.get_one(HiddenMessage, each) for each in path]
    hide_from(session, chat, hidden[0].position)
    messages = [ChatMessage(**row.model_dump(exclude={"parent_id", "hidden_at"})) for row in hidden]
    add_moved(session, messages)
    session.execute(sa.delete(HiddenMessage).where(col(HiddenMessage.id).in_(path)))
    link_messages(session, chat, messages)
    return messages[path.index(message_id)]


def hide_from(session: Session, chat: Chat, position: int) -> None:
    """Hides the message at this position and all after it. The caller has taken its turn."""
    before = select(ChatMessage.id).where(ChatMessage.chat_id == chat.id, ChatMessage.position == position - 1)
    later = (col(ChatMessage.chat_id) == chat.id) & (col(ChatMessage.position) >= position)
    messages = session.exec(select(ChatMessage).where(later).order_by(col(ChatMessage.position))).all()
    parents = _parents_of(messages, session.exec(before).first() or NO_PARENT)
    add_moved(session, [HiddenMessage(**m.model_dump(), parent_id=parents[m.id], hidden_at=now()) for m in messages])
    held = session.exec(select(Attachment.message_id, Attachment.file_id).join(ChatMessage).where(later)).all()
    session.add_all(HiddenAttachment(message_id=message_id, file_id=file_id) for message_id, file_id in held)
    unlink_messages(session, chat.user_id, later)
    session.execute(sa.delete(ChatMessage).where(later))


def _parents_of(path: Sequence[ChatMessage], first: int) -> dict[int, int]:
    ids = [message.id for message in path]
    return dict(zip(ids, [first, *ids], strict=False))


def _hidden_parents(session: Session, chat: Chat) -> dict[int, int]:
    """By id, in the order in which they were hidden."""
    query = select(HiddenMessage.id, HiddenMessage.parent_id).where(HiddenMessage.chat_id == chat.id)
    return dict(session.exec(query.order_by(col(HiddenMessage.hidden_at))).all())
