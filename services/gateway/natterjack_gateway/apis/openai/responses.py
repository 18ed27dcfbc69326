from typing import Annotated, Any

from litestar.params import FromPath
from litestar.types import ASGIApp
from msgspec import Meta, Struct

from natterjack_bus import JournalRun
from natterjack_contracts.chat import ChatEvent, ChatRequest, ChatResult
from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import answer_chat, follow_chat, resume_reply, start_resumable, stream_chat
from natterjack_gateway.edge.replies import json_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.streaming import EVENT_STREAM
from natterjack_gateway.pipeline.chat import prepare_chat
from natterjack_protocols.openai.responses.read_input import Conversation
from natterjack_protocols.openai.responses.read_request import (
    ResponsesRequest,
    echoed_options,
    read_body,
    translate_body,
)
from natterjack_protocols.openai.responses.write_reply import ID_PREFIX, ResponseEvents, ResponseObject
from natterjack_runtime.secrets import derive_key

BackgroundRun = JournalRun[ChatEvent, ChatResult]


class ResponseQuery(Struct):
    stream: bool = False
    starting_after: Annotated[int, Meta(ge=-1)] = -1


@route("POST", "/v1/responses", body=ResponsesRequest, reply=ResponseObject, produces=(EVENT_STREAM,))
async def create_response(request: Call) -> ASGIApp:
    """Answer a conversation, now or in the background."""
    given = await request.read_object()
    body = read_body(given)
    model = request.pipeline.model("chat", body.model).name
    key = sealing_key(request.gateway.secret_key, request.principal.user_id)
    conversation = Conversation(body.input or [], model, key)
    chat = translate_body(body, given, conversation)
    if conversation.left_out_signatures:
        request.add_headers({"X-Natterjack-Warning": "Signatures of another model's reasoning were left out."})
    renderer = ResponseEvents(echoed_options(body), key, model)
    if body.background:
        return await _start_in_background(request, chat, renderer, stream=bool(body.stream))
    if body.store:
        request.add_headers({"X-Natterjack-Warning": "'store' has no effect: only a background response is kept."})
    if body.stream:
        return await stream_chat(request, chat, renderer)
    return json_reply(renderer.whole(await answer_chat(request, chat)))


@route("GET", "/v1/responses/{response_id:str}", query=ResponseQuery, reply=ResponseObject, produces=(EVENT_STREAM,))
async def retrieve_response(request: Call, response_id: FromPath[str]) -> ASGIApp:
    """Read a background response: as it stands, or its events after `starting_after` and then live."""
    query = request.read_query(ResponseQuery)
    run, renderer, preface = await _follow(request, response_id)
    if query.stream:
        return resume_reply(request, run, renderer, preface, query.starting_after + 1)
    with run:
        return json_reply(_as_it_stands(run, renderer, await run.so_far()))


@route("POST", "/v1/responses/{response_id:str}/cancel", reply=ResponseObject)
async def cancel_response(request: Call, response_id: FromPath[str]) -> ASGIApp:
    """Stop a background response. One that has ended stays as it is."""
    run, _, _ = await _follow(request, response_id)
    with run:
        await run.cancel()
    run, renderer, _ = await _follow(request, response_id)  # cancelling read past the events
    with run:
        return json_reply(_as_it_stands(run, renderer, await run.so_far()))


async def _start_in_background(call: Call, request: ChatRequest, renderer: ResponseEvents, *, stream: bool) -> ASGIApp:
    with call.while_connected():
        chat = await prepare_chat(call.pipeline, request)
        run = await start_resumable(call, chat, renderer)
    if stream:
        return resume_reply(call, run, renderer, chat.preface, 0)
    run.close()
    return json_reply(renderer.response("queued"))


async def _follow(call: Call, response_id: str) -> tuple[BackgroundRun, ResponseEvents, list[ChatEvent]]:
    try:
        run, renderer, preface = await follow_chat(call, response_id.removeprefix(ID_PREFIX))
    except Failure as failure:
        if failure.problem.code != Code.NOT_FOUND:
            raise
    else:
        if isinstance(renderer, ResponseEvents):
            return run, renderer, preface
        run.close()
    seconds = call.gateway.settings.bus.resumable_seconds
    raise Failure(Code.NOT_FOUND, f"Response not found. Only background responses are kept, for {seconds} seconds.")


def _as_it_stands(run: BackgroundRun, renderer: ResponseEvents, events: list[ChatEvent]) -> dict[str, Any]:
    for event in events:
        renderer.add(event)
    if run.ending and run.ending.problem:
        if not run.ended_for_all:
            raise Failure.of(run.ending.problem)
        renderer.end_badly(run.ending.problem)
    elif run.ending:
        renderer.end(run.outcome())
    return renderer.response("in_progress" if run.started else "queued")


def sealing_key(secret: str, user_id: int) -> bytes:
    return derive_key(secret, f"reasoning of user {user_id}")
