"""Answers that the server stores as they are written. One has its message from the start, so its place in the chat is
settled before the model is asked, and no later edit can take that place away.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from sqlmodel import Session, col, select

from natterjack_contracts.errors import Code, Failure, invalid, not_found
from natterjack_contracts.money import to_eur
from natterjack_store.content.chats import start_chat, title_from
from natterjack_store.content.files import get_file, object_name, project_files
from natterjack_store.content.messages import (
    Parts,
    add_messages,
    delete_messages,
    link_messages,
    messages_of,
    text_of,
    unlink_messages,
)
from natterjack_store.content.preferences import system_prompt_for
from natterjack_store.content.quota import allow_excess
from natterjack_store.content.versions import hide_from, show
from natterjack_store.owned import RowId, owned, row_number, take_turn
from natterjack_store.tables.chats import Chat, ChatMessage
from natterjack_store.tables.files import StoredFile
from natterjack_store.tables.versions import HiddenMessage, StoredAnswer

HOLD_SECONDS = 15
TAKEN_OVER_AT_ONCE = 100
Ending = Literal["whole", "stopped", "broken", "cut"]


class Question(NamedTuple):
    text: str
    files: Sequence[str]  # object names


class Asking(NamedTuple):
    """What the model is to be told, and the message that its answer goes into."""

    chat: Chat
    message_id: int
    system_prompt: str
    project_files: Sequence[StoredFile]
    history: Sequence[ChatMessage]


@dataclass(frozen=True)
class Written:
    """An answer so far."""

    text: str
    thought: str
    sources: list[dict[str, Any]]
    warnings: list[str]


def ask_first(session: Session, chat: Chat, question: Question, model: str, project_id: RowId | None) -> Asking:
    chat.title = title_from(parts := _parts(session, chat.user_id, question))
    start_chat(session, chat, [ChatMessage(role="user", parts=parts)], project_id)
    return _open_answer(session, chat, model)


def ask_next(
    session: Session, user_id: int, chat_id: RowId, last_id: RowId | None, question: Question | None, model: str
) -> Asking:
    """At the chat's end. A caller who takes another message for the last has not seen it all, and is refused."""
    take_turn(session, user_id)
    chat = owned(session, Chat, user_id, chat_id)
    newest = select(ChatMessage.id).where(ChatMessage.chat_id == chat.id).order_by(col(ChatMessage.position).desc())
    last = session.exec(newest.limit(1)).first() or 0
    if last != row_number(last_id or 0):
        raise Failure(Code.CONFLICT, "This chat has changed in another window. Look at it, and send again.")
    if (answer := session.get(StoredAnswer, last)) and answer.state == "answering":
        raise Failure(Code.CONFLICT, "The last answer is still being written. Stop it, or wait for its end.")
    return _ask(session, chat, question, model)


def ask_instead(
    session: Session, user_id: int, chat_id: RowId, message_id: RowId, question: Question | None, model: str
) -> Asking:
    """A new version of a question or, with no `question`, of an answer. The old one keeps all that followed it."""
    take_turn(session, user_id)
    chat = owned(session, Chat, user_id, chat_id)
    old = show(session, chat, row_number(message_id))
    if (old.role == "user") != (question is not None):
        raise invalid("instead_of", "a question gives way only to a question, and an answer only to an answer.")
    if _holds_nothing(session, old):
        delete_messages(session, user_id, ChatMessage.id == old.id)
    else:
        hide_from(session, chat, old.position)
    return _ask(session, chat, question, model)


def get_answer(session: Session, user_id: int, message_id: RowId) -> StoredAnswer:
    if (answer := _find(session, user_id, row_number(message_id))) is None:
        raise not_found("Answer")
    return answer


def note_job(session: Session, user_id: int, message_id: int, job_id: str, model: str) -> bool:
    """Call it before the job starts. False when the answer was stopped or deleted meanwhile."""
    if answer := _under_way(session, user_id, message_id):
        answer.job_id, answer.model = job_id, model
        session.get_one(Chat, answer.chat_id).last_model = model
    return answer is not None


def save_progress(session: Session, user_id: int, message_id: int, written: Written, hold_seconds: float) -> bool:
    """False once the answer has ended or is deleted."""
    if answer := _under_way(session, user_id, message_id):
        answer.held_until = time.time() + hold_seconds
        _write(session, answer, written)
    return answer is not None


def end_answer(
    session: Session,
    user_id: int,
    message_id: int,
    written: Written,
    state: Ending,
    reason: str | None = None,
    figures: dict[str, Any] | None = None,
) -> None:
    """The first call counts. `figures` has at least `input_tokens`, `output_tokens` and `cost`."""
    if (answer := _under_way(session, user_id, message_id)) is None:
        return
    answer.state, answer.reason, answer.figures, answer.held_until = state, reason, figures or {}, None
    chat = session.get_one(Chat, answer.chat_id)
    if isinstance(message := _write(session, answer, written), ChatMessage):
        unlink_messages(session, user_id, ChatMessage.id == message.id)
        link_messages(session, chat, [message])
    if figures:
        chat.total_tokens = figures["input_tokens"] + figures["output_tokens"]
        chat.accumulated_cost = (chat.accumulated_cost or 0) + float(to_eur(figures["cost"]))


def is_any_held(session: Session) -> bool:
    held = select(StoredAnswer.message_id).where(col(StoredAnswer.held_until).is_not(None))
    return session.exec(held.limit(1)).first() is not None


def abandoned_answers(session: Session) -> Sequence[tuple[int, int]]:
    """The user's and the message's id, for answers whose gateway has not held them of late."""
    query = select(Chat.user_id, StoredAnswer.message_id).join(Chat).where(col(StoredAnswer.held_until) < time.time())
    return session.exec(query.order_by(col(StoredAnswer.held_until)).limit(TAKEN_OVER_AT_ONCE)).all()


def _parts(session: Session, user_id: int, question: Question) -> Parts:
    parts: Parts = [
        {"type": "file", "objectName": object_name(f), "fileName": f.name, "mimeType": f.media_type, "size": f.size}
        for f in (get_file(session, user_id, name) for name in question.files)
    ]
    return [*parts, {"type": "text", "text": question.text}] if question.text.strip() else parts


def _ask(session: Session, chat: Chat, question: Question | None, model: str) -> Asking:
    if question:
        add_messages(session, chat, [ChatMessage(role="user", parts=_parts(session, chat.user_id, question))])
    return _open_answer(session, chat, model)


def _open_answer(session: Session, chat: Chat, model: str) -> Asking:
    history = messages_of(session, chat)
    if not history or history[-1].role != "user":
        raise invalid("text", "there is no question to answer.")
    add_messages(session, chat, [message := ChatMessage(role="model", parts=[{"type": "text", "text": ""}])])
    session.add(
        StoredAnswer(message_id=message.id, chat_id=chat.id, model=model, held_until=time.time() + HOLD_SECONDS)
    )
    files = project_files(session, chat.user_id, chat.project_id) if chat.project_id else []
    return Asking(chat, message.id, system_prompt_for(session, chat.user_id, chat_id=chat.id), files, history)


def _holds_nothing(session: Session, message: ChatMessage) -> bool:
    """An answer that ended before its first word, and that nothing follows, is not worth a version."""
    answer = session.get(StoredAnswer, message.id)
    if answer is None or answer.state == "answering" or answer.figures or text_of(message.parts) or message.thought:
        return False
    shown = select(ChatMessage.id).where(
        ChatMessage.chat_id == message.chat_id, ChatMessage.position > message.position
    )
    hidden = select(HiddenMessage.id).filter_by(chat_id=message.chat_id, parent_id=message.id)
    return not (session.exec(shown).first() or session.exec(hidden).first())


def _find(session: Session, user_id: int, message_id: int) -> StoredAnswer | None:
    query = select(StoredAnswer).join(Chat).where(StoredAnswer.message_id == message_id, Chat.user_id == user_id)
    return session.exec(query).first()


def _under_way(session: Session, user_id: int, message_id: int) -> StoredAnswer | None:
    try:
        take_turn(session, user_id)
    except Failure:
        return None  # the user is deleted, and their answers with them
    allow_excess(session)
    answer = _find(session, user_id, message_id)
    return answer if answer and answer.state == "answering" else None


def _write(session: Session, answer: StoredAnswer, written: Written) -> ChatMessage | HiddenMessage | None:
    """A gateway that has taken over may not have read as far as the last one, so the text never gets shorter."""
    message = session.get(ChatMessage, answer.message_id) or session.get(HiddenMessage, answer.message_id)
    if message and len(written.text) + len(written.thought) >= len(text_of(message.parts)) + len(message.thought or ""):
        message.parts, message.thought = [{"type": "text", "text": written.text}], written.thought or None
        message.sources, answer.warnings = written.sources or message.sources, written.warnings or answer.warnings
    return message
