from typing import Annotated, Any

from litestar.params import FromPath
from msgspec import UNSET, Meta, Struct, UnsetType

from natterjack_gateway.apis.quantagem.stored_parts import (
    Count,
    Done,
    Id,
    Label,
    Prompt,
    StoredMessage,
    Title,
    changes_in,
    describe_message,
)
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import timestamp
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.files import remove_blobs
from natterjack_store.content import chats
from natterjack_store.paging import Page
from natterjack_store.sql import now
from natterjack_store.tables.chats import Chat

CHATS_DELETED_AT_ONCE = 20
ThinkingBudget = Annotated[int, Meta(ge=-1, le=1_000_000)]
TopK = Annotated[int, Meta(ge=0, le=1_000_000)]
Amount = Annotated[float, Meta(ge=0, le=1e15)]


class ChatSummary(Struct, rename="camel"):
    id: int
    title: str
    last_model: str
    system_prompt: str
    project_id: int | None
    thinking_budget: int
    created_at: str
    updated_at: str
    is_starred: bool
    pinned_at: str | None
    temperature: float | None
    top_p: float | None
    top_k: int | None
    total_tokens: int | None
    accumulated_cost: float | None


class ChatWithMessages(ChatSummary):
    messages: list[StoredMessage]


class ChatUpdate(Struct, rename="camel"):
    title: Title | UnsetType = UNSET
    last_model: Label | UnsetType | None = UNSET
    system_prompt: Prompt | UnsetType | None = UNSET
    project_id: Id | UnsetType | None = UNSET
    thinking_budget: ThinkingBudget | UnsetType = UNSET
    is_starred: bool | UnsetType = UNSET
    temperature: Amount | UnsetType | None = UNSET
    top_p: Amount | UnsetType | None = UNSET
    top_k: TopK | UnsetType | None = UNSET
    total_tokens: Count | UnsetType | None = UNSET
    accumulated_cost: Amount | UnsetType | None = UNSET


class ChatToDuplicate(Struct, rename="camel"):
    chat_id: Id


class ChatPinned(Struct, rename="camel"):
    ok: bool
    pinned_at: str | None


def _fields(chat: Chat) -> dict[str, Any]:
    derived = {
        "created_at": timestamp(chat.created_at),
        "updated_at": timestamp(chat.updated_at),
        "is_starred": chat.starred_at is not None,
        "pinned_at": chat.starred_at and timestamp(chat.starred_at),
    }
    return {name: getattr(chat, name) for name in ChatSummary.__struct_fields__ if name not in derived} | derived


@route("GET", "/api/chats", query=Page, reply=list[ChatSummary])
async def list_chats(request: Call) -> list[ChatSummary]:
    """List your chats, the one with the newest message first."""
    found = await request.gateway.database.read(chats.list_chats, request.principal.user_id, request.read_query(Page))
    return [ChatSummary(**_fields(chat)) for chat in found]


@route("DELETE", "/api/chats", reply=Done)
async def delete_global_chats(request: Call) -> Done:
    """Delete your chats that are in no project, and the files that only they use."""
    write, user_id = request.gateway.database.write, request.principal.user_id
    while (freed := await write(chats.delete_some_global_chats, user_id, CHATS_DELETED_AT_ONCE)) is not None:
        await remove_blobs(request.gateway, freed)
    return Done(True, "All global chat sessions and associated files deleted for user.")


@route("GET", "/api/chats/{chat_id:str}", reply=ChatWithMessages)
async def get_chat(request: Call, chat_id: FromPath[str]) -> ChatWithMessages:
    """Open a chat."""
    chat, messages = await request.gateway.database.read(chats.open_chat, request.principal.user_id, chat_id)
    return ChatWithMessages(**_fields(chat), messages=[describe_message(message) for message in messages])


@route("PATCH", "/api/chats/{chat_id:str}", body=ChatUpdate, reply=ChatSummary)
async def update_chat(request: Call, chat_id: FromPath[str]) -> ChatSummary:
    """Rename, move or star a chat, or change its options."""
    changes = changes_in(await request.read_json(ChatUpdate), "last_model", "system_prompt")
    if "is_starred" in changes:
        changes["starred_at"] = now() if changes.pop("is_starred") else None
    chat = await request.gateway.database.write(chats.update_chat, request.principal.user_id, chat_id, changes)
    return ChatSummary(**_fields(chat))


@route("PATCH", "/api/chats/{chat_id:str}/pin", reply=ChatPinned)
async def toggle_pin(request: Call, chat_id: FromPath[str]) -> ChatPinned:
    """Star a chat, or take its star away."""
    chat = await request.gateway.database.write(chats.toggle_star, request.principal.user_id, chat_id)
    return ChatPinned(True, _fields(chat)["pinned_at"])


@route("DELETE", "/api/chats/{chat_id:str}", reply=Done)
async def delete_chat(request: Call, chat_id: FromPath[str]) -> Done:
    """Delete a chat, and the files that only it uses."""
    freed = await request.gateway.database.write(chats.delete_chat, request.principal.user_id, chat_id)
    await remove_blobs(request.gateway, freed)
    return Done(True, "Chat session and associated files (if any) deleted.")


@route("POST", "/api/chats/duplicate", body=ChatToDuplicate, reply=ChatSummary)
async def duplicate_chat(request: Call) -> ChatSummary:
    """Copy a chat with its messages."""
    body = await request.read_json(ChatToDuplicate)
    copy = await request.gateway.database.write(chats.duplicate_chat, request.principal.user_id, body.chat_id)
    return ChatSummary(**_fields(copy))
