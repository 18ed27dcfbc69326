"""Whatever a provider streams, a client of its protocol can add it up to the same answer."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from natterjack_contracts.chat import ChatRequest, ChatResult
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
from tests.harness.protocols import PROTOCOLS
from tests.providers.test_read_boundaries import cut, read, texts, turns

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


@given(texts, st.sampled_from(["{}", "```json\n{}\n```", "\n```\n{}```\n"]), st.lists(st.integers(0, 99)))
def test_only_a_fence_is_taken_off_json(text, form, places):
    document, written = json.dumps({"a": f"{text}```"}), []
    unfenced = Unfenced(written.append)
    for piece in cut(form.format(document), places):
        unfenced.feed(piece)
    unfenced.finish()
    assert "".join(written) == document
