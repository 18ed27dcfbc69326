"""How any chat API answers over HTTP. An API only supplies its request's translation and a Renderer."""

import contextlib
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from typing import Any
from urllib.parse import quote

import msgspec
from litestar.types import ASGIApp

from natterjack_bus import JournalRun
from natterjack_contracts.chat import (
    COMPLETE,
    COUNT_TOKENS,
    ChatEvent,
    ChatRequest,
    ChatResult,
    Notice,
    Routed,
    TokenCount,
)
from natterjack_contracts.errors import Failure
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.errors import problem_of
from natterjack_gateway.edge.streaming import EVENT_STREAM, LastChunk, stream_reply
from natterjack_gateway.pipeline.chat import ChatRun, PreparedChat, prepare_chat
from natterjack_gateway.pipeline.provider_ids import claim_own_ids, note_given_ids
from natterjack_protocols.answer import Answer
from natterjack_protocols.rendering import PING, Renderer
from natterjack_runtime.process import spawn

Save = Callable[[Answer], Awaitable[None]]
BeforeEnd = Callable[[], Awaitable[str | None]]  # it may give a warning
MAX_WARNING_HEADERS = 4  # proxies allow a reply only a few KB of headers


class StreamNote(msgspec.Struct):
    """Kept with a resumable job."""

    renderer: str
    fields: msgspec.Raw
    preface: list[ChatEvent]


async def answer_chat(call: Call, request: ChatRequest, *, search: bool = False) -> Answer:
    with call.while_connected():
        chat = await prepare_chat(call.pipeline, request, search=search)
        answer = await chat.answer()
    await note_given_ids(call.pipeline, answer.result)
    call.scope["state"]["receipt"].warnings += tuple(answer.notices)
    add_event_headers(call, [Routed(answer.route), *map(Notice, answer.notices)])
    return answer


async def count_chat(call: Call, request: ChatRequest) -> TokenCount:
    model = call.pipeline.model("chat", request.model)
    request.model = model.name
    with call.while_connected():
        await claim_own_ids(call.pipeline, request, model)
        return await call.pipeline.run(COUNT_TOKENS, request)


async def stream_chat(
    call: Call,
    request: ChatRequest,
    renderer: Renderer,
    *,
    search: bool = False,
    save: Save | None = None,
    before_end: BeforeEnd | None = None,
) -> ASGIApp:
    """A failure before the first output is an HTTP error.

    `save` is given a whole answer before its last frame. `before_end` runs once the renderer has made that frame.
    """
    request.stream = True
    resumable = (call.header(b"x-resumable") or "").lower() in ("true", "1")
    with contextlib.ExitStack() as on_failure:
        with call.while_connected():
            chat = await prepare_chat(call.pipeline, request, search=search)
            if resumable:
                run: ChatRun = await start_resumable(call, chat, renderer, save)
                save = None
            else:
                _name(renderer, chat)
                run = await chat.start()
            on_failure.enter_context(run)
            # The id of a resumable stream is no use to a client that has not got it yet.
            first = await run.next(0 if resumable else call.gateway.settings.limits.keep_alive_seconds)
        on_failure.pop_all()
    events = [*chat.preface, *(first or ())]
    add_event_headers(call, events)
    return _reply(call, run, renderer, events, 0 if resumable else None, save, before_end)


async def start_resumable(
    call: Call, chat: PreparedChat, renderer: Renderer, save: Save | None = None
) -> JournalRun[ChatEvent, ChatResult]:
    _name(renderer, chat)
    encode = msgspec.msgpack.encode
    note = StreamNote(type(renderer).__name__, msgspec.Raw(encode(renderer)), chat.preface)
    run = await chat.start_resumable(encode(note))
    call.add_headers({"X-Stream-Id": run.id})
    if save:
        spawn(_save_when_whole(call, run.id, save))
    return run


async def follow_chat(call: Call, job_id: str) -> tuple[JournalRun[ChatEvent, ChatResult], Renderer, list[ChatEvent]]:
    """One of the caller's resumable chats from its start: the run, its renderer, and the events that come first."""
    run = await call.gateway.jobs.follow(COMPLETE, job_id, call.principal.user_id)
    note = msgspec.msgpack.decode(run.note, type=StreamNote)
    return run, msgspec.msgpack.decode(note.fields, type=_renderers(Renderer)[note.renderer]), note.preface


def resume_reply(call: Call, run: ChatRun, renderer: Renderer, preface: list[ChatEvent], after: int) -> ASGIApp:
    """The frames past the first `after`."""
    call.add_headers({"X-Stream-Id": run.id})
    return _reply(call, run, renderer, preface, after, None)


def _name(renderer: Renderer, chat: PreparedChat) -> None:
    renderer.job_id, renderer.model, renderer.created = chat.job_id, chat.model_name, chat.created


def _renderers(base: type[Renderer]) -> dict[str, type[Renderer]]:
    return {base.__name__: base} | {k: v for child in base.__subclasses__() for k, v in _renderers(child).items()}


async def _save_when_whole(call: Call, job_id: str, save: Save) -> None:
    with contextlib.suppress(Failure):
        run, renderer, preface = await follow_chat(call, job_id)
        with run:
            await save(await Answer(job_id, renderer.model, renderer.created).collect(run, preface))


def add_event_headers(call: Call, events: list[ChatEvent]) -> None:
    warnings = 0
    for event in events:
        if type(event) is Routed:
            call.add_headers({"X-Natterjack-Route": quote(event.route, safe="/:@")})
        elif type(event) is Notice and (warnings := warnings + 1) <= MAX_WARNING_HEADERS:
            call.add_headers({"X-Natterjack-Warning": _warning_text(event)})
    if (more := warnings - MAX_WARNING_HEADERS) > 0:
        call.add_headers({"X-Natterjack-Warning": f"The headers have no room for {more} more. A stream has them all."})


def _warning_text(notice: Notice) -> str:
    return quote(notice.text[:250], safe=" /:,.'()")


def _warning_comment(notice: Notice) -> bytes:
    return b": warning: %b\n" % _warning_text(notice).encode()


def _reply(
    call: Call,
    run: ChatRun,
    renderer: Renderer,
    events: list[ChatEvent],
    after: int | None,
    save: Save | None,
    before_end: BeforeEnd | None = None,
) -> ASGIApp:
    chunks = _render(call, run, renderer, events, _Numbering(renderer, after), save, before_end)
    return stream_reply(call, chunks, renderer.media_type, run.close, COMPLETE.deadline_seconds + 60)


class _Numbering:
    """Gives a resumable stream's frames their ids, and leaves out those that the client has."""

    def __init__(self, renderer: Renderer, after: int | None) -> None:
        self._after = after
        self._has_ids = renderer.media_type == EVENT_STREAM
        self._count = 0
        # After an event with an id, a comment's blank line would crash OpenAI's SDK.
        self.keep_alive = PING[:-1] if renderer.keep_alive == PING and after is not None else renderer.keep_alive

    def join(self, frames: list[bytes]) -> bytes:
        if self._after is None:
            return b"".join(frames)
        numbered = list(enumerate(frames, self._count + 1))
        self._count += len(frames)
        return b"".join(b"id: %d\n%b" % (n, f) if self._has_ids else f for n, f in numbered if n > self._after)


async def _render(
    call: Call,
    run: ChatRun,
    renderer: Renderer,
    first: list[ChatEvent],
    numbering: _Numbering,
    save: Save | None,
    before_end: BeforeEnd | None,
) -> AsyncGenerator[bytes, None]:
    patience = call.gateway.settings.limits.keep_alive_seconds
    answer = Answer(run.id, renderer.model, renderer.created)
    events: list[Any] | None = first
    frames = renderer.start()
    sent_at, warnings = time.monotonic(), 0
    try:
        while events is not None:
            for event in events:
                frames += (made := renderer.event(event))
                if type(event) is Notice:
                    call.scope["state"]["receipt"].warnings += (event.text,)
                    is_in_headers = events is first and (warnings := warnings + 1) <= MAX_WARNING_HEADERS
                    if not (made or is_in_headers) and renderer.media_type == EVENT_STREAM:
                        yield _warning_comment(event)
                if save:
                    answer.add(event)
            if run.ending is None:  # else the last frames go out in the same write
                chunk, frames = numbering.join(frames), []
                # A renderer may hold events back for long, and a proxy cuts a silent stream.
                now = time.monotonic()
                if chunk or not events or now - sent_at >= patience:
                    sent_at = now
                    yield chunk or numbering.keep_alive
            events = await run.next(patience)
        answer.result = run.outcome()
        if save:
            await save(answer)
        if answer.result.given_ids:
            await note_given_ids(call.pipeline, answer.result)
        ending = renderer.finish(answer.result)
        if before_end and (warning := await before_end()):
            yield _warning_comment(Notice(warning))
        last = numbering.join(frames + ending)
    except Exception as error:
        problem = problem_of(error)
        call.scope["state"]["code"] = problem.code
        # An error of this gateway alone has no id, as the job's own frames go on from there.
        is_the_jobs = not isinstance(run, JournalRun) or run.ended_for_all
        last = numbering.join(frames)
        last += numbering.join(renderer.fail(problem)) if is_the_jobs else b"".join(renderer.interrupt(problem))
    yield LastChunk(last)
