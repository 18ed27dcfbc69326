from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Literal

from litestar.params import FromPath
from litestar.types import ASGIApp
from msgspec import Meta, Struct, field

from natterjack_contracts.chat import ChatRequest, Credential
from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_contracts.messages import text_message
from natterjack_gateway.apis.elara.credentials import upstream_credential
from natterjack_gateway.apis.elara.envelope import ACCOUNT, CONVERSATION, row_id
from natterjack_gateway.apis.elara.history import merge, with_files
from natterjack_gateway.apis.elara.providers import models_by_provider
from natterjack_gateway.apis.elara.stream import ElaraEvents, describe_sources
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import answer_chat, stream_chat
from natterjack_gateway.edge.replies import json_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.streaming import EVENT_STREAM
from natterjack_gateway.pipeline.own_models import own_models
from natterjack_protocols.answer import Answer
from natterjack_store.content import chats, files
from natterjack_store.content.messages import MAX_WRITE_BYTES
from natterjack_store.owned import RowId, missing, owned
from natterjack_store.spending import accounts
from natterjack_store.tables.chats import Chat, ChatMessage, ProviderAccount

ANY_MODEL = (None, "", "auto")


class SentMessage(Struct):
    role: Literal["user", "assistant", "system"]
    content: str


class MessageToSend(Struct, rename="camel"):
    messages: Annotated[list[SentMessage], Meta(min_length=1, max_length=2000)]
    model: str | None = None
    conversation_id: int | str | None = None
    stream: bool | None = True
    search: bool | None = False
    ref_file_ids: Annotated[list[str], Meta(max_length=50)] | None = field(default=None, name="ref_file_ids")
    # What the Elara app adds.
    model_id: str | None = None
    provider_id: str | None = None
    account_id: int | str | None = None
    thinking: bool | None = None
    temperature: Annotated[float, Meta(ge=0, le=2)] | None = None


class AnswerMessage(Struct, omit_defaults=True):
    role: str
    content: str
    thinking: str = ""


class MessageAnswered(Struct, omit_defaults=True):
    success: bool
    message: AnswerMessage
    metadata: dict[str, Any]
    sources: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


sending = partial(route, "POST", body=MessageToSend, reply=MessageAnswered, produces=(EVENT_STREAM,))


@sending("/v1/chat/accounts/{account_id:str}/messages")
async def send_message(request: Call, account_id: FromPath[str]) -> ASGIApp:
    """Answer a message with an account's credential, and store both in a conversation."""
    body = await request.read_json(MessageToSend, MAX_WRITE_BYTES)
    return await _send(request, body, await _account(request, account_id))


@sending("/v1/chat/accounts/messages")
async def send_message_by_body(request: Call) -> ASGIApp:
    """Answer a message. The account is `accountId`, or the conversation's, or your first for the provider or model."""
    body = await request.read_json(MessageToSend, MAX_WRITE_BYTES)
    account = await (_account(request, body.account_id) if body.account_id else _choose_account(request, body))
    return await _send(request, body, account)


async def _send(call: Call, body: MessageToSend, account: ProviderAccount) -> ASGIApp:
    database, user_id = call.gateway.database, call.principal.user_id
    chat: Chat | None = None
    stored: Sequence[ChatMessage] = ()
    if body.conversation_id:
        chat_id = row_id(CONVERSATION, body.conversation_id)
        chat, stored = await database.read(accounts.open_conversation, user_id, account.id, chat_id)
    earlier, new = merge(stored, await _as_rows(call, body))
    instructions = [text_message("system", sent.content) for sent in body.messages if sent.role == "system"]
    credential = upstream_credential(call.gateway.secret_key, account)
    request = ChatRequest(
        await _model(call, body, credential),
        instructions + await with_files(call.pipeline, earlier, new),
        temperature=body.temperature,
        thinking_budget=-1 if body.thinking else None,
        lenient=True,
        credential=credential,
    )
    if chat is None:
        reserved = await database.write(chats.reserve_chat_id, user_id)
        chat = Chat(id=reserved, user_id=user_id, account_id=account.id, title=chats.title_from(new[0].parts))
    save = partial(_save, call, chat, new, is_new=not body.conversation_id)
    events = ElaraEvents(
        account_id=f"{ACCOUNT}{account.id}", conversation_id=f"{CONVERSATION}{chat.id}", title=chat.title
    )
    if body.stream is not False:
        return await stream_chat(call, request, events, search=bool(body.search), save=save)
    answer = await answer_chat(call, request, search=bool(body.search))
    await save(answer)
    message = AnswerMessage("assistant", answer.text + answer.refusal, answer.reasoning)
    metadata = events.metadata(answer.model, answer.result)
    return json_reply(MessageAnswered(True, message, metadata, describe_sources(answer.sources), answer.notices))


async def _save(call: Call, chat: Chat, new: list[ChatMessage], answer: Answer, *, is_new: bool) -> None:
    """Only a whole turn is stored, so a client can send a failed one again."""
    parts = [{"type": "text", "text": answer.text + answer.refusal}]
    sources, thought = describe_sources(answer.sources), answer.reasoning or None
    turn = [*new, ChatMessage(role="model", parts=parts, sources=sources, thought=thought)]
    changes = {"last_model": answer.model}
    if is_new:
        await call.gateway.database.write(chats.start_chat, chat.sqlmodel_update(changes), turn)
    else:
        await call.gateway.database.write(chats.continue_chat, chat.user_id, chat.id, turn, changes)


async def _as_rows(call: Call, body: MessageToSend) -> list[ChatMessage]:
    """The last one gets the files. A system message counts for this request only."""
    spoken = [sent for sent in body.messages if sent.role != "system"]
    if not spoken or spoken[-1].role != "user" or not (spoken[-1].content.strip() or body.ref_file_ids):
        raise invalid("messages", "the last one must be the user's, with some text or a file.")
    rows = [
        ChatMessage(role="user" if sent.role == "user" else "model", parts=[{"type": "text", "text": sent.content}])
        for sent in spoken
    ]
    for reference in dict.fromkeys(body.ref_file_ids or ()):
        file = await call.gateway.database.read(files.get_file, call.principal.user_id, reference)
        names = {"objectName": files.object_name(file), "fileName": file.name, "mimeType": file.media_type}
        rows[-1].parts.append({"type": "file", **names})
    return rows


async def _model(call: Call, body: MessageToSend, own: Credential) -> str:
    """A name that the operator does not serve is later looked for in the account's own list."""
    if (name := body.model or body.model_id) not in ANY_MODEL:
        if (providers := _providers_of(call, name)) and own.provider not in providers:
            raise invalid("model", f"the account's provider, '{own.provider}', does not serve it.")
        return str(name)
    if served := models_by_provider(call).get(own.provider) or await own_models(call.pipeline, own):
        return served[0].name
    raise Failure(Code.CONFLICT, f"The account's provider, '{own.provider}', has no model that you may use.")


def _providers_of(call: Call, name: str | None) -> tuple[str, ...]:
    model = call.gateway.jobs.fleet.find(name or "", "chat")
    return model.providers if model else ()


async def _account(call: Call, account_id: RowId) -> ProviderAccount:
    user_id = call.principal.user_id
    return await call.gateway.database.read(owned, ProviderAccount, user_id, row_id(ACCOUNT, account_id))


async def _choose_account(call: Call, body: MessageToSend) -> ProviderAccount:
    read, user_id = call.gateway.database.read, call.principal.user_id
    if body.conversation_id:
        chat = await read(owned, Chat, user_id, row_id(CONVERSATION, body.conversation_id))
        return await _account(call, chat.account_id or 0)
    name = body.model or body.model_id
    every, prefix = models_by_provider(call), (name or "").partition("/")[0]
    providers = _providers_of(call, name) or ((prefix,) if prefix in every else tuple(every))
    wanted = (body.provider_id or "").casefold()
    for account in await read(accounts.list_accounts, user_id):
        if account.provider in providers and wanted in ("", account.provider.casefold()):
            return account
    raise missing(ProviderAccount)
