import asyncio
import contextlib
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

from litestar.params import FromPath
from litestar.types import ASGIApp
from msgspec import Meta, Struct

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import Failure, invalid
from natterjack_contracts.original import RESPONSES
from natterjack_gateway.apis.openai.stored_responses import Entry, Stored, StoredResponses, as_it_stands
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import (
    add_event_headers,
    answer_chat,
    count_chat,
    resume_reply,
    start_resumable,
    stream_chat,
)
from natterjack_gateway.edge.replies import bytes_reply, json_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.streaming import EVENT_STREAM
from natterjack_gateway.pipeline.chat import prepare_chat
from natterjack_gateway.pipeline.file_ids import read_with_files
from natterjack_gateway.pipeline.retrieval.hosted import hosted_tools
from natterjack_gateway.state import Gateway
from natterjack_protocols.openai.responses.compaction import as_listed, ask_for_summary, compacted
from natterjack_protocols.openai.responses.read_input import as_items
from natterjack_protocols.openai.responses.read_request import ResponsesRequest, echoed_options, read_request
from natterjack_protocols.openai.responses.tools import ToolShape
from natterjack_protocols.openai.responses.write_reply import ResponseEvents, ResponseObject
from natterjack_protocols.overflow import is_overflow
from natterjack_runtime.process import spawn
from natterjack_runtime.secrets import derive_key
from natterjack_store.content import shelf

SWEEP_SECONDS = 600
_NOT_STORED = "The response was not stored: it is too large for `responses.megabytes`, or the store did not answer."


class ResponseQuery(Struct):
    stream: bool = False
    starting_after: Annotated[int, Meta(ge=-1)] = -1


class ItemsQuery(Struct):
    limit: Annotated[int, Meta(ge=1, le=100)] = 20
    order: Literal["asc", "desc"] = "desc"
    after: str | None = None


class InputItems(Struct):
    object: str
    data: list[dict[str, Any]]
    first_id: str | None
    last_id: str | None
    has_more: bool


class DeletedResponse(Struct):
    id: str
    object: str = "response.deleted"
    deleted: bool = True


class InputTokens(Struct):
    input_tokens: int
    estimated: bool
    object: str = "response.input_tokens"


class _Asked(NamedTuple):
    body: ResponsesRequest
    chat: ChatRequest
    renderer: ResponseEvents
    items: list[Entry]  # the whole conversation


@route("POST", "/v1/responses", body=ResponsesRequest, reply=ResponseObject, produces=(EVENT_STREAM,))
async def create_response(request: Call) -> ASGIApp:
    """Answer a conversation, now or in the background."""
    stored, given = StoredResponses(request), await request.read_object()
    if not stored.is_on:
        if given.get("store"):
            _warn(request, "'store' has no effect: this server keeps no responses.")
        given["store"] = False  # nobody could refer to the provider's copy either
    asked = await _read(request, stored, given, RESPONSES)
    body, chat, renderer, items = asked
    keeps = body.store is not False
    if body.background:
        return await _start_in_background(request, asked, stored if keeps else None)
    if body.stream:
        return await _stream(request, asked, stored if keeps else None)
    response = renderer.whole(await answer_chat(request, chat))
    if keeps and not await stored.keep(items, renderer):
        _warn(request, _NOT_STORED)
        response["store"] = False
    return json_reply(response)


@route("POST", "/v1/responses/input_tokens", body=ResponsesRequest, reply=InputTokens)
async def count_input_tokens(request: Call) -> InputTokens | Entry:
    """Count a conversation's tokens, free of charge."""
    chat = (await _read(request, StoredResponses(request), await request.read_object())).chat
    count = await count_chat(request, chat)
    return count.reply or InputTokens(count.tokens, count.estimated)


@route("POST", "/v1/responses/compact", body=ResponsesRequest, reply=dict[str, Any])
async def compact_conversation(request: Call) -> Entry:
    """Shorten a conversation to the user's messages and a summary, which are the next request's input."""
    _, chat, renderer, items = await _read(request, StoredResponses(request), await request.read_object())
    if request.pipeline.has_budget and chat.original:
        chat.original.protocol = ""  # a provider's own compaction takes no token limit, so a budget can't hold it
    ask_for_summary(chat)
    return compacted(await answer_chat(request, chat), items, renderer.key)


@route("GET", "/v1/responses/{response_id:str}", query=ResponseQuery, reply=ResponseObject, produces=(EVENT_STREAM,))
async def retrieve_response(request: Call, response_id: FromPath[str]) -> ASGIApp:
    """Read a stored or a background response, or the latter's events after `starting_after` and then live."""
    query, stored = request.read_query(ResponseQuery), StoredResponses(request)
    kept = await stored.load(response_id)
    if kept and kept.response and not query.stream:
        return json_reply(kept.response)
    run, renderer, preface = await stored.follow(response_id)
    if kept is None and renderer.options["background"] and renderer.options["store"]:  # it was deleted
        run.close()
        raise stored.not_found()
    if query.stream:
        return resume_reply(request, run, renderer, preface, query.starting_after + 1)
    with run:
        return json_reply(as_it_stands(run, renderer, await run.so_far()))


@route("DELETE", "/v1/responses/{response_id:str}", reply=DeletedResponse)
async def delete_response(request: Call, response_id: FromPath[str]) -> DeletedResponse:
    """Delete a stored response, and stop it if it still runs."""
    stored = StoredResponses(request)
    kept = await _find(stored, response_id)
    await stored.delete(response_id, kept)
    if kept.response is None:
        with contextlib.suppress(Failure):
            await _cancel(stored, response_id)
    return DeletedResponse(response_id)


@route("GET", "/v1/responses/{response_id:str}/input_items", query=ItemsQuery, reply=InputItems)
async def list_input_items(request: Call, response_id: FromPath[str]) -> InputItems:
    """List the conversation that a stored response answered."""
    query, kept = request.read_query(ItemsQuery), await _find(StoredResponses(request), response_id)
    stem = response_id.removeprefix("resp_")
    items = [as_listed(item, f"in_{stem}_{place}") for place, item in enumerate(kept.input)]
    if query.order == "desc":
        items.reverse()
    if query.after:
        if query.after not in (ids := [item["id"] for item in items]):
            raise invalid("after", "it is not an item of this list.")
        items = items[ids.index(query.after) + 1 :]
    page = items[: query.limit]
    first, last = (page[0]["id"], page[-1]["id"]) if page else (None, None)
    return InputItems("list", page, first, last, len(items) > len(page))


@route("POST", "/v1/responses/{response_id:str}/cancel", reply=ResponseObject)
async def cancel_response(request: Call, response_id: FromPath[str]) -> ASGIApp:
    """Stop a background response. One that has ended stays as it is."""
    stored = StoredResponses(request)
    if (kept := await stored.load(response_id)) and kept.response:
        return json_reply(kept.response)
    await _cancel(stored, response_id)
    run, renderer, _ = await stored.follow(response_id)  # cancelling read past the events
    with run:
        return json_reply(as_it_stands(run, renderer, await run.so_far()))


async def background(gateway: Gateway) -> None:
    """It runs whatever `responses.keep` is, as that may have been `database` before."""
    while True:
        await asyncio.sleep(min(SWEEP_SECONDS, gateway.settings.responses.kept_seconds))
        with contextlib.suppress(Failure):
            await gateway.database.write(shelf.sweep)


def sealing_key(secret: str, user_id: int) -> bytes:
    return derive_key(secret, f"reasoning of user {user_id}")


async def _read(call: Call, stored: StoredResponses, given: Entry, skim_as: str = "") -> _Asked:
    if not isinstance(name := given.get("model"), str) or not name:
        raise invalid("model", "it is required. /v1/models lists them.")
    model = call.pipeline.model("chat", name).name
    key = sealing_key(call.gateway.secret_key, call.principal.user_id)
    recalled = await stored.recall(given)
    hosted = await hosted_tools(call.pipeline, recalled.body, RESPONSES)
    read = partial(read_request, model=model, key=key)
    to_read, skim_as = (hosted.body, "") if hosted else (recalled.body, skim_as)
    body, chat, conversation = await read_with_files(call.pipeline, to_read, read, skim_as)
    if hosted:
        hosted.apply_to(chat)
        body.tools, body.tool_choice = given["tools"], given.get("tool_choice")  # the response repeats them
    if original := chat.original:
        original.continuation = recalled.continuation
        original.foreign_ids = {one: at for one, at in original.foreign_ids.items() if one not in recalled.own_ids}
    if conversation.left_out_signatures:
        _warn(call, "Signatures of another model's reasoning were left out.")
    shapes = {own: shape for own, shape in conversation.toolbox.shapes.items() if shape != ToolShape("function", own)}
    renderer = ResponseEvents(echoed_options(body, given), key, model, tools=shapes, opens_late=not body.background)
    return _Asked(body, chat, renderer, as_items(recalled.body.get("input") or []))


async def _stream(call: Call, asked: _Asked, stored: StoredResponses | None) -> ASGIApp:
    _, chat, renderer, items = asked

    async def keep() -> str | None:
        return _NOT_STORED if stored and not await stored.keep(items, renderer) else None

    try:
        reply = await stream_chat(call, chat, renderer, before_end=keep)
    except Failure as failure:
        # Codex, which names itself in this header, looks for an overflow only inside the stream.
        if not (is_overflow(failure.problem) and call.header(b"originator")):
            raise
        call.scope["state"]["code"] = failure.problem.code
        return bytes_reply(b"".join(renderer.refuse(failure.problem)), EVENT_STREAM)
    if stored and renderer.job_id in call.gateway.jobs.followers:  # it is resumable
        spawn(stored.keep_when_ended(renderer.job_id, items))
    return reply


async def _start_in_background(call: Call, asked: _Asked, stored: StoredResponses | None) -> ASGIApp:
    with call.while_connected():
        chat = await prepare_chat(call.pipeline, asked.chat)
        asked.renderer.job_id = chat.job_id
        if stored and not await stored.keep(asked.items, asked.renderer, has_ended=False):
            _warn(call, _NOT_STORED)
            stored, asked.renderer.options["store"] = None, False
        run = await start_resumable(call, chat, asked.renderer)
    add_event_headers(call, chat.preface)
    if stored:
        spawn(stored.keep_when_ended(run.id, asked.items))
    if asked.body.stream:
        return resume_reply(call, run, asked.renderer, chat.preface, 0)
    run.close()
    return json_reply(asked.renderer.response("queued"))


async def _find(stored: StoredResponses, response_id: str) -> Stored:
    if (kept := await stored.load(response_id)) is None:
        raise stored.not_found()
    return kept


async def _cancel(stored: StoredResponses, response_id: str) -> None:
    run, _, _ = await stored.follow(response_id)
    with run:
        await run.cancel()


def _warn(call: Call, text: str) -> None:
    call.add_headers({"X-Natterjack-Warning": text})
