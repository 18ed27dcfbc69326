"""POST /api/chat stores nothing. The client saves each turn here once it has the answer."""

from typing import Annotated, Any, Literal

from litestar.params import FromPath
from msgspec import Meta, Struct, field

from natterjack_gateway.apis.quantagem.chats import Amount, ThinkingBudget, TopK
from natterjack_gateway.apis.quantagem.stored_parts import (
    Count,
    Id,
    Label,
    Prompt,
    SomeParts,
    StoredMessage,
    StoredParts,
    StoredSources,
    describe_message,
    new_message,
)
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_store.content import chats
from natterjack_store.content.messages import MAX_WRITE_BYTES
from natterjack_store.tables.chats import Chat, ChatMessage


class UnsavedMessage(Struct, rename="camel"):
    role: Literal["user", "model"]
    parts: StoredParts
    sources: StoredSources | None = None
    thought_summary: str | None = None
    id: int | float | Label | None = None  # the app's own, until it learns ours


class UserMessageToSave(Struct, rename="camel", kw_only=True):
    """With no `chatSessionId` it starts a chat, which takes the project and the options."""

    chat_session_id: Id | None = None
    user_message_parts: SomeParts
    unsaved_messages: Annotated[list[UnsavedMessage], Meta(max_length=1000)] | None = None
    model_name: Label | None = None
    project_id: Id | None = None
    thinking_budget: ThinkingBudget | None = None
    system_prompt: Prompt | None = None
    temperature: Amount | None = None
    top_p: Amount | None = None
    top_k: TopK | None = None
    total_tokens: Count | None = None
    accumulated_cost: Amount | None = None


class TurnToSave(UserMessageToSave, kw_only=True):
    model_message_parts: StoredParts
    model_thought_summary: str | None = None
    model_sources: StoredSources | None = None


class ModelMessageToSave(Struct, rename="camel"):
    model_message_parts: SomeParts
    model_thought_summary: str | None = None
    model_sources: StoredSources | None = None


class SavedAtLast(Struct, rename="camel"):
    old_id: int | float | str | None
    new_id: int
    parts: list[dict[str, Any]]


class _Saved(Struct, rename="camel", kw_only=True):
    unsaved_messages_map: list[SavedAtLast] = field(default_factory=list)


class UserMessageSaved(_Saved):
    new_chat_id: int
    user_message: StoredMessage


class TurnSaved(UserMessageSaved):
    model_message: StoredMessage


class ModelMessageSaved(Struct, rename="camel"):
    success: bool
    model_message: StoredMessage


@route("POST", "/api/chats/persist-turn", body=TurnToSave, reply=TurnSaved)
async def persist_turn(request: Call) -> TurnSaved:
    """Save a question and its answer, both or neither."""
    body = await request.read_json(TurnToSave, MAX_WRITE_BYTES)
    turn = [new_message("user", body.user_message_parts), _answer(body)]
    chat, earlier = await _save(request, body, turn)
    return TurnSaved(chat.id, *map(describe_message, turn), unsaved_messages_map=earlier)


@route("POST", "/api/chats/persist-user-message", body=UserMessageToSave, reply=UserMessageSaved)
async def persist_user_message(request: Call) -> UserMessageSaved:
    """Save a question alone."""
    body = await request.read_json(UserMessageToSave, MAX_WRITE_BYTES)
    question = new_message("user", body.user_message_parts)
    chat, earlier = await _save(request, body, [question])
    return UserMessageSaved(chat.id, describe_message(question), unsaved_messages_map=earlier)


@route("POST", "/api/chats/{chat_id:str}/append-model-message", body=ModelMessageToSave, reply=ModelMessageSaved)
async def append_model_message(request: Call, chat_id: FromPath[str]) -> ModelMessageSaved:
    """Save an answer alone, after an edit or a second try."""
    answer = _answer(await request.read_json(ModelMessageToSave, MAX_WRITE_BYTES))
    await request.gateway.database.write(chats.continue_chat, request.principal.user_id, chat_id, [answer], {})
    return ModelMessageSaved(True, describe_message(answer))


def _answer(body: TurnToSave | ModelMessageToSave) -> ChatMessage:
    return new_message("model", body.model_message_parts, body.model_sources, body.model_thought_summary)


async def _save(request: Call, body: UserMessageToSave, turn: list[ChatMessage]) -> tuple[Chat, list[SavedAtLast]]:
    unsaved = body.unsaved_messages or []
    earlier = [new_message(m.role, m.parts, m.sources, m.thought_summary) for m in unsaved]
    chat = await _store(request, body, [*earlier, *turn])
    return chat, [SavedAtLast(given.id, row.id, row.parts) for given, row in zip(unsaved, earlier, strict=True)]


async def _store(request: Call, body: UserMessageToSave, messages: list[ChatMessage]) -> Chat:
    def given(*names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(body, name)) is not None}

    write, user_id = request.gateway.database.write, request.principal.user_id
    project_id = body.project_id or None
    latest = given("total_tokens", "accumulated_cost") | ({"last_model": body.model_name} if body.model_name else {})
    if body.chat_session_id:
        return await write(chats.continue_chat, user_id, body.chat_session_id, messages, latest, project_id)
    options = given("thinking_budget", "system_prompt", "temperature", "top_p", "top_k")
    chat = Chat(user_id=user_id, title=chats.title_from(messages[0].parts), **latest, **options)
    return await write(chats.start_chat, chat, messages, project_id)
