"""Whatever a provider streams, a client of its protocol can add it up to the same answer."""

import json

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from natterjack_contracts.chat import ChatEvent, ChatProgress, ChatRequest, ChatResult, Routed, Text
from natterjack_contracts.usage import Usage
from natterjack_protocols.anthropic.read_reply import MessageReader
from natterjack_protocols.anthropic.relay import MessageRelay
from natterjack_protocols.anthropic.schemas import Unfenced
from natterjack_protocols.anthropic.write_reply import MessageEvents
from natterjack_protocols.draft import Draft
from natterjack_protocols.openai.chat.read_reply import CompletionReader
from natterjack_protocols.openai.chat.relay import CompletionRelay
from natterjack_protocols.openai.chat.write_reply import CompletionChunks
from natterjack_protocols.openai.responses.read_reply import ResponseReader
from natterjack_protocols.openai.responses.read_request import ResponsesRequest, echoed_options
from natterjack_protocols.openai.responses.relay import ResponseRelay
from natterjack_protocols.openai.responses.write_reply import ResponseEvents
from natterjack_protocols.reading import ErrorInReply
from tests.harness.protocols import PROTOCOLS, Call, Turn
from tests.harness.provider import sse
from tests.harness.stack import sse_data
from tests.providers.test_read_boundaries import cut, joined, read, texts, turns

RELAYS = {
    "openai": (CompletionRelay, CompletionReader, lambda: CompletionChunks(include_usage=True)),
    "anthropic": (MessageRelay, MessageReader, MessageEvents),
    "responses": (
        ResponseRelay,
        ResponseReader,
        lambda: ResponseEvents(echoed_options(ResponsesRequest("m")), b"", "m", opens_late=True),
    ),
}


def relayed(kind, pieces, *, live):
    outer, inner, _ = RELAYS[kind]
    relay = outer(inner(draft := Draft(ChatRequest("m", [], stream=live))))
    splitter = relay.splitter()
    for event in splitter.feed(b"".join(pieces)):
        relay.read_event(event)
    relay.finish()
    return draft


@pytest.mark.parametrize("kind", RELAYS)
@settings(max_examples=60)
@given(turn=turns)
def test_a_relayed_stream_reads_as_the_providers_own(kind, turn):
    pieces = PROTOCOLS[kind].stream(turn)
    draft, renderer = relayed(kind, pieces, live=True), RELAYS[kind][2]()
    frames = renderer.start() + [frame for event in draft.pending for frame in renderer.event(event)]
    frames += renderer.finish(ChatResult(draft.finish_reason, draft.usage, closing=draft.closing))
    assert read(kind, frames) == read(kind, pieces)


@pytest.mark.parametrize("kind", RELAYS)
@settings(max_examples=60)
@given(turn=turns)
def test_a_stream_adds_up_to_the_whole_reply(kind, turn):
    def read_whole(body):
        RELAYS[kind][1](draft := Draft(ChatRequest("m", []))).read_whole(body)
        return "".join(draft.output), draft.usage

    closing = relayed(kind, PROTOCOLS[kind].stream(turn), live=False).closing
    assert read_whole(closing) == read_whole(json.dumps(PROTOCOLS[kind].whole(turn)).encode())


@pytest.mark.parametrize("kind", ["openai", "anthropic"])
def test_a_relayed_stream_can_be_finished_by_another_worker_after_any_event(kind):
    outer, inner, new_renderer = RELAYS[kind]
    pieces, whole, continued = PROTOCOLS[kind].stream(Turn(("One", " two", " three"), ("Hm", "."))), "One two three", 0
    for count in range(1, len(pieces)):
        relay = outer(inner(draft := Draft(request := ChatRequest("m", [], stream=True))))
        draft.may_be_continued, progress, renderer = True, ChatProgress(), new_renderer()
        for data in relay.splitter().feed(b"".join(pieces[:count])):
            relay.read_event(data)
        for event in (first := [Routed("a/b", True), *draft.pending]):
            progress.note(event)
        if (rest := progress.remainder(request)) is None:
            continue
        continued += bool(rest.answered)
        events = [*first, Routed("a/b", True), Text(whole.removeprefix(rest.answered or ""))]
        frames = renderer.start() + [frame for event in events for frame in renderer.event(event)]
        assert joined(read(kind, frames + renderer.finish(ChatResult("stop", Usage())))[0], Text) == whole
    assert continued >= 3


def with_one_odd_value(value):
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from (value | {name: odd} for odd in (None, 7, "x", [7], {"a": 1}, *with_one_odd_value(inner)))
    elif isinstance(value, list):
        for at, inner in enumerate(value):
            yield from ([*value[:at], odd, *value[at + 1 :]] for odd in with_one_odd_value(inner))


@pytest.mark.parametrize("kind", RELAYS)
@pytest.mark.parametrize("live", [False, True])
def test_a_reply_with_an_odd_value_is_relayed_or_is_the_providers_fault(kind, live):
    pieces = PROTOCOLS[kind].stream(Turn(("Hi",), ("Hm.",), (Call("weather", {"city": "Bern"}),)))
    events = [event for event in sse_data(b"".join(pieces).decode()) if isinstance(event, dict)]
    passed = 0
    for odd in with_one_odd_value(events):
        try:
            draft = relayed(kind, map(sse, odd), live=live)
        except (msgspec.DecodeError, ErrorInReply):
            continue
        renderer = RELAYS[kind][2]()
        renderer.start()
        for event in msgspec.msgpack.decode(msgspec.msgpack.encode(draft.pending), type=list[ChatEvent]):
            renderer.event(event)
        renderer.finish(ChatResult("stop", Usage(), closing=draft.closing))
        assert all(isinstance(text, str) for text in draft.output)
        if kind == "responses":  # they are stored by their ids
            assert all(isinstance(item, dict) for item in renderer.response()["output"])
        passed += 1
    assert passed > 100


@given(texts, st.sampled_from(["{}", "```json\n{}\n```", "\n```\n{}```\n"]), st.lists(st.integers(0, 99)))
def test_only_a_fence_is_taken_off_json(text, form, places):
    document, written = json.dumps({"a": f"{text}```"}), []
    unfenced = Unfenced(written.append)
    for piece in cut(form.format(document), places):
        unfenced.feed(piece)
    unfenced.finish()
    assert "".join(written) == document
