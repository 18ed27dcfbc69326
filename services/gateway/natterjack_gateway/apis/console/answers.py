"""Asking in a stored chat. The question and its answer's place are stored first, and the answer needs no browser."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator
from typing import Annotated, ClassVar

from litestar.params import FromPath
from litestar.types import ASGIApp
from msgspec import Meta, Struct, field

from natterjack_contracts.chat import COMPLETE, ChatEvent, ChatResult, Grounding, Notice, Reasoning, Refusal, Text
from natterjack_contracts.errors import Failure, Problem, invalid
from natterjack_gateway.apis.console.chats import ChatOptions, ConsoleChat, describe_chat
from natterjack_gateway.apis.console.keeper import Job, Keeper
from natterjack_gateway.apis.console.prompt import prepare_answer
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import start_resumable
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.streaming import stream_reply
from natterjack_protocols.framing import encode_json
from natterjack_protocols.rendering import Renderer
from natterjack_store.content import answers
from natterjack_store.content.answers import Asking, Question
from natterjack_store.content.messages import MAX_WRITE_BYTES
from natterjack_store.owned import RowId, row_number
from natterjack_store.tables.chats import Chat

ANSWER = "/console/answers/{message_id:str}"
JSON_LINES = "application/jsonl"


class AnswerWanted(Struct, forbid_unknown_fields=True):
    """With no `chat_id` it starts a chat, which takes the `options`. With no text and no file it adds no question."""

    chat_id: RowId | None = None
    after: RowId | None = None  # the last message that the caller has seen
    instead_of: RowId | None = None  # the question or answer that gets a new version
    text: str = ""
    files: Annotated[list[str], Meta(max_length=1000)] = field(default_factory=list)
    model: Annotated[str, Meta(max_length=1000)] = ""
    search: bool = False
    options: ChatOptions | None = None


class StopAccepted(Struct):
    ok: bool = True


class ConsoleLines(Renderer):
    """Each line names the field of the stored message that it adds to. How the answer ended is in the chat."""

    media_type: ClassVar[str] = JSON_LINES
    keep_alive: ClassVar[bytes] = b" "  # it begins the next line, so that no reader meets a blank one

    def event(self, event: ChatEvent) -> list[bytes]:
        match event:
            case Text() | Refusal():
                return [_line(text=event.text)]
            case Reasoning():
                return [_line(thought=event.text)]
            case Notice():
                return [_line(warning=event.text)]
            case Grounding():
                return [_line(source={"title": source.title, "uri": source.url}) for source in event.sources]
        return []

    def finish(self, result: ChatResult) -> list[bytes]:
        return [ENDED]

    def fail(self, problem: Problem) -> list[bytes]:
        return [_line(error=problem.message)]


def _line(**fields: object) -> bytes:
    return encode_json(fields) + b"\n"


ENDED = _line(ended=True)


@route("POST", "/console/answers", body=AnswerWanted, reply=ConsoleChat)
async def start_answer(request: Call) -> ConsoleChat:
    """Store a question, or a new version of a message, and have it answered. The chat's last message is the answer."""
    body = await request.read_json(AnswerWanted, MAX_WRITE_BYTES)
    asking = await _store(request, body)
    keeper = Keeper(request.gateway, request.principal.user_id, asking.message_id)

    async def start_job() -> Job:
        chat = await prepare_answer(request.pipeline, asking, body.model, body.search)
        await keeper.note_job(chat.job_id, chat.model_name)
        return await start_resumable(request, chat, ConsoleLines())

    keeper.start(start_job)
    return await describe_chat(request, asking.chat.id)


@route("GET", ANSWER, produces=(JSON_LINES,))
async def read_answer(request: Call, message_id: FromPath[str]) -> ASGIApp:
    """Read an answer that is under way from its start. Once it is stored, the last line is `{"ended": true}`."""
    keeper = Keeper(request.gateway, request.principal.user_id, row_number(message_id))
    lines = _lines(keeper, await keeper.is_under_way())
    return stream_reply(request, lines, JSON_LINES, lambda: None, COMPLETE.deadline_seconds + 60)


@route("POST", f"{ANSWER}/stop", reply=StopAccepted)
async def stop_answer(request: Call, message_id: FromPath[str]) -> StopAccepted:
    """Stop an answer. What was written so far is charged, and is kept."""
    keeper = Keeper(request.gateway, request.principal.user_id, row_number(message_id))
    if await keeper.is_under_way():
        await keeper.stop()
    return StopAccepted()


async def _store(call: Call, body: AnswerWanted) -> Asking:
    write, user_id = call.gateway.database.write, call.principal.user_id
    question = Question(body.text, body.files) if body.text.strip() or body.files else None
    if body.chat_id is None:
        if question is None:
            raise invalid("text", "a new chat needs some text or a file.")
        options = body.options.given() if body.options else {}
        project_id = options.pop("project_id", None)
        chat = Chat(user_id=user_id, title="", **options)
        return await write(answers.ask_first, chat, question, body.model, project_id)
    if body.options:
        raise invalid("options", "they are for a new chat. PATCH a stored one.")
    if body.instead_of is not None:
        return await write(answers.ask_instead, user_id, body.chat_id, body.instead_of, question, body.model)
    return await write(answers.ask_next, user_id, body.chat_id, body.after, question, body.model)


async def _lines(keeper: Keeper, is_under_way: bool) -> AsyncGenerator[bytes, None]:
    renderer, pause = ConsoleLines(), 0.02
    try:
        while is_under_way and (job := await keeper.follow()) is None:  # its files may still be being read
            yield renderer.keep_alive
            await asyncio.sleep(pause := min(pause * 1.5, 1))
            is_under_way = await keeper.is_under_way()
        if is_under_way and job:
            async with contextlib.aclosing(keeper.read(job)) as batches:
                async for events in batches:
                    yield b"".join(line for event in events for line in renderer.event(event)) or renderer.keep_alive
        yield ENDED
    except Failure as failure:
        yield b"".join(renderer.fail(failure.problem))
