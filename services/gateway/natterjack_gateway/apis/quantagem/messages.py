from typing import Annotated

import msgspec
from litestar.params import FromPath
from msgspec import Meta, Struct

from natterjack_gateway.apis.quantagem.stored_parts import Done, Id, SomeParts, StoredMessage, describe_message
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.files import remove_blobs
from natterjack_store.content import chats, messages

MESSAGES = "/api/chats/{chat_id:str}/messages"


class MessageEdit(Struct, rename="camel"):
    message_id: Id
    new_parts: SomeParts


class FromPosition(Struct, rename="camel"):
    from_position: Annotated[int, Meta(ge=0, lt=2**31)]


@route("GET", MESSAGES, reply=list[StoredMessage])
async def list_messages(request: Call, chat_id: FromPath[str]) -> list[StoredMessage]:
    """List a chat's messages in order."""
    _, found = await request.gateway.database.read(chats.open_chat, request.principal.user_id, chat_id)
    return [describe_message(message) for message in found]


@route("PATCH", MESSAGES, body=MessageEdit, reply=Done)
async def edit_message(request: Call, chat_id: FromPath[str]) -> Done:
    """Replace a message's parts."""
    body = await request.read_json(MessageEdit, messages.MAX_WRITE_BYTES)
    user_id, parts = request.principal.user_id, msgspec.to_builtins(body.new_parts)
    freed = await request.gateway.database.write(messages.edit_message, user_id, chat_id, body.message_id, parts)
    await remove_blobs(request.gateway, freed)
    return Done(True)


@route("DELETE", MESSAGES, query=FromPosition, reply=Done)
async def delete_messages(request: Call, chat_id: FromPath[str]) -> Done:
    """Delete the message at a position and all after it."""
    position = request.read_query(FromPosition).from_position
    freed = await request.gateway.database.write(messages.delete_from, request.principal.user_id, chat_id, position)
    await remove_blobs(request.gateway, freed)
    return Done(True, f"Messages from position {position} deleted.")
