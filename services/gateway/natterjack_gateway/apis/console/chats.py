"""A chat as the console sees it: with each message's versions, and with how each answer ended."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, Literal

import msgspec
from litestar.params import FromPath
from msgspec import UNSET, Meta, Struct, UnsetType

from natterjack_contracts.money import to_eur
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_store.content import chats, versions
from natterjack_store.owned import RowId
from natterjack_store.sql import now
from natterjack_store.tables.chats import ChatMessage
from natterjack_store.tables.versions import StoredAnswer

CHAT = "/console/chats/{chat_id:str}"


class ChatOptions(Struct, kw_only=True, forbid_unknown_fields=True):
    """A field that is left out stays as it is; null leaves a parameter to the model."""

    project_id: RowId | UnsetType | None = UNSET
    system_prompt: Annotated[str, Meta(max_length=200_000)] | UnsetType = UNSET
    temperature: Annotated[float, Meta(ge=0, le=2)] | UnsetType | None = UNSET
    top_p: Annotated[float, Meta(ge=0, le=1)] | UnsetType | None = UNSET
    max_tokens: Annotated[int, Meta(ge=1, le=10_000_000)] | UnsetType | None = UNSET
    reasoning_effort: Literal["none", "low", "medium", "high"] | UnsetType | None = UNSET

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in msgspec.structs.asdict(self).items() if value is not UNSET}


class ChatChanges(ChatOptions, kw_only=True):
    title: Annotated[str, Meta(max_length=1000, pattern=r"\S")] | UnsetType = UNSET
    pinned: bool | UnsetType = UNSET


class VersionToShow(Struct):
    message_id: RowId


class AnswerFigures(Struct):
    input_tokens: int
    output_tokens: int
    estimated: bool
    seconds: float
    cost_eur: Decimal


class AnswerOutcome(Struct):
    model: str
    state: str  # answering, whole, stopped, broken or cut
    reason: str | None
    warnings: list[str]
    figures: AnswerFigures | None


class ConsoleMessage(Struct):
    id: int
    parent_id: int | None
    versions: list[int]
    shown: bool
    role: str
    parts: list[dict[str, Any]]
    thought: str | None
    sources: list[dict[str, Any]]
    created_at: datetime
    outcome: AnswerOutcome | None  # of an answer that the server stored


class ConsoleChat(Struct):
    id: int
    title: str
    project_id: int | None
    system_prompt: str
    temperature: float | None
    top_p: float | None
    max_tokens: int | None
    reasoning_effort: str | None
    last_model: str
    total_tokens: int | None
    accumulated_cost: float | None
    created_at: datetime
    pinned: bool
    messages: list[ConsoleMessage]


async def describe_chat(call: Call, chat_id: RowId, *, hidden: bool = False) -> ConsoleChat:
    chat, nodes = await call.gateway.database.read(versions.open_tree, call.principal.user_id, chat_id, hidden=hidden)
    stored = chat.model_dump(include=set(ConsoleChat.__struct_fields__))
    return ConsoleChat(**stored, pinned=chat.starred_at is not None, messages=[_describe(node) for node in nodes])


@route("GET", CHAT, reply=ConsoleChat)
async def get_console_chat(request: Call, chat_id: FromPath[str]) -> ConsoleChat:
    """Open a chat, with the messages that it shows."""
    return await describe_chat(request, chat_id)


@route("GET", f"{CHAT}/export", reply=ConsoleChat)
async def export_console_chat(request: Call, chat_id: FromPath[str]) -> ConsoleChat:
    """Give a chat with every version of every message."""
    return await describe_chat(request, chat_id, hidden=True)


@route("PATCH", CHAT, body=ChatChanges, reply=ConsoleChat)
async def update_console_chat(request: Call, chat_id: FromPath[str]) -> ConsoleChat:
    """Rename, move or pin a chat, or change its system prompt and parameters."""
    changes = (await request.read_json(ChatChanges)).given()
    if "pinned" in changes:
        changes["starred_at"] = now() if changes.pop("pinned") else None
    await request.gateway.database.write(chats.update_chat, request.principal.user_id, chat_id, changes)
    return await describe_chat(request, chat_id)


@route("POST", f"{CHAT}/show", body=VersionToShow, reply=ConsoleChat)
async def show_version(request: Call, chat_id: FromPath[str]) -> ConsoleChat:
    """Switch to another version of a message, and to the messages that followed it."""
    body = await request.read_json(VersionToShow)
    await request.gateway.database.write(versions.switch_version, request.principal.user_id, chat_id, body.message_id)
    return await describe_chat(request, chat_id)


def _describe(node: versions.Node) -> ConsoleMessage:
    return ConsoleMessage(
        **node.message.model_dump(include=set(ConsoleMessage.__struct_fields__) - {"parent_id"}),
        parent_id=node.parent_id or None,
        versions=node.versions,
        shown=isinstance(node.message, ChatMessage),
        outcome=_outcome(node.answer) if node.answer else None,
    )


def _outcome(answer: StoredAnswer) -> AnswerOutcome:
    counts = dict(answer.figures)
    figures = AnswerFigures(cost_eur=to_eur(counts.pop("cost")), **counts) if counts else None
    return AnswerOutcome(answer.model, answer.state, answer.reason, answer.warnings, figures)
