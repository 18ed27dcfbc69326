from typing import Annotated

from litestar.types import ASGIApp
from msgspec import Meta, Struct

from natterjack_gateway.apis.quantagem.stored_parts import Done, Id, Label, Prompt, Title
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import json_reply
from natterjack_gateway.edge.routes import route
from natterjack_store.content import suggestions
from natterjack_store.tables.chats import Suggestion

DEFAULT_ICON = "SparklesIcon"


class SavedPrompt(Struct):
    id: int
    title: str
    prompt: str
    icon: str
    sort_order: int


class SavedPromptCreate(Struct):
    title: Title
    prompt: Annotated[Prompt, Meta(pattern=r"\S")]
    icon: Label | None = None


class SavedPromptOrder(Struct, rename="camel"):
    ordered_ids: Annotated[list[Id], Meta(max_length=1000)]


class SavedPromptId(Struct):
    id: Id


def _describe(row: Suggestion) -> SavedPrompt:
    return SavedPrompt(row.id, row.title, row.prompt, row.icon, row.sort_order)


@route("GET", "/api/suggestions", reply=list[SavedPrompt])
async def list_suggestions(request: Call) -> list[SavedPrompt]:
    """List your saved prompts."""
    found = await request.gateway.database.read(suggestions.list_suggestions, request.principal.user_id)
    return [_describe(row) for row in found]


@route("POST", "/api/suggestions", body=SavedPromptCreate, reply=SavedPrompt)
async def add_suggestion(request: Call) -> ASGIApp:
    """Save a prompt. The status is 201."""
    body = await request.read_json(SavedPromptCreate)
    row = Suggestion(
        user_id=request.principal.user_id, title=body.title, prompt=body.prompt, icon=body.icon or DEFAULT_ICON
    )
    return json_reply(_describe(await request.gateway.database.write(suggestions.add_suggestion, row)), 201)


@route("PATCH", "/api/suggestions", body=SavedPromptOrder, reply=Done)
async def order_suggestions(request: Call) -> Done:
    """Put your saved prompts in order."""
    body = await request.read_json(SavedPromptOrder)
    await request.gateway.database.write(suggestions.order_suggestions, request.principal.user_id, body.ordered_ids)
    return Done(True, "The order is saved.")


@route("DELETE", "/api/suggestions", body=SavedPromptId, reply=Done)
async def delete_suggestion(request: Call) -> Done:
    """Delete a saved prompt."""
    body = await request.read_json(SavedPromptId)
    await request.gateway.database.write(suggestions.delete_suggestion, request.principal.user_id, body.id)
    return Done(True, "The prompt is deleted.")
