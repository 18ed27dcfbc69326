"""Whatever a provider sends, and however it interleaves its calls, a stream adds up to the whole answer."""

import json

import anthropic.types
import msgspec
import openai.types.responses
import pydantic
from hypothesis import given, settings
from hypothesis import strategies as st

from natterjack_contracts.chat import (
    ChatResult,
    Reasoning,
    ReasoningEnd,
    Routed,
    Text,
    ToolArguments,
    ToolCall,
    ToolSignature,
)
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.usage import Usage
from natterjack_protocols.answer import Answer
from natterjack_protocols.anthropic.read_blocks import AnthropicTurn, translate_turn
from natterjack_protocols.anthropic.write_reply import MessageEvents, whole_message
from natterjack_protocols.openai.responses.read_input import Conversation
from natterjack_protocols.openai.responses.read_request import ResponsesRequest, echoed_options
from natterjack_protocols.openai.responses.write_reply import ResponseEvents
from tests.harness.stack import sse_data

KEY = bytes(32)
RESULT = ChatResult("stop", Usage(10, 5))
words = st.text("ab \né\u2028", min_size=1, max_size=4)
signatures = st.text("AB=", min_size=1, max_size=3)


@st.composite
def answers(draw):
    """The events of some blocks. A call's arguments and signature may come at any time after its start."""
    events, unfinished = [Routed("acme/model-a")], []
    kinds = draw(st.lists(st.sampled_from(["text", "thought", "redacted", "call"]), min_size=1, max_size=6))
    for number, kind in enumerate(kinds):
        if kind == "text":
            events += map(Text, draw(st.lists(words, min_size=1, max_size=2)))
        elif kind == "thought":
            events += [*map(Reasoning, draw(st.lists(words, max_size=2))), ReasoningEnd(draw(signatures))]
        elif kind == "redacted":
            events.append(ReasoningEnd(redacted=draw(signatures)))
        else:
            index, arguments = kinds[:number].count("call"), f'{{"n":{number}}}'
            cut = draw(st.integers(1, len(arguments) - 1))
            rest = [ToolArguments(index, arguments[:cut]), ToolArguments(index, arguments[cut:])]
            if draw(st.booleans()):
                rest.insert(draw(st.integers(0, 2)), ToolSignature(index, draw(signatures)))
            events.append(ToolCall(index, f"call_{index}", "weather"))
            unfinished.append(rest)
        last = number == len(kinds) - 1
        while (unfinished := [rest for rest in unfinished if rest]) and (last or draw(st.booleans())):
            events.append(unfinished[draw(st.integers(0, len(unfinished) - 1))].pop(0))
    return events


def gathered(events):
    answer = Answer("job", "fast", 1)
    for event in events:
        answer.add(event)
    answer.result = RESULT
    return answer


def streamed(renderer, events):
    frames = renderer.start() + [frame for event in events for frame in renderer.event(event)]
    return sse_data(b"".join(frames + renderer.finish(RESULT)).decode())


def joined(parts):
    """Text that a late signature split in two is the same text."""
    merged = []
    for part in msgspec.to_builtins(parts):
        if merged and part["type"] == merged[-1]["type"] == "TextPart":
            merged[-1]["text"] += part["text"]
        else:
            merged.append(part)
    return merged


MESSAGE_EVENT = pydantic.TypeAdapter(anthropic.types.RawMessageStreamEvent)
RESPONSE_EVENT = pydantic.TypeAdapter(openai.types.responses.ResponseStreamEvent)


def blocks_of(frames):
    blocks, is_open = [], False
    for frame in frames:
        MESSAGE_EVENT.validate_python(frame)
        if frame["type"] == "content_block_start":
            assert (is_open, frame["index"]) == (False, len(blocks))
            blocks.append(frame["content_block"])
            is_open = True
        elif frame["type"] == "content_block_delta":
            assert (is_open, frame["index"]) == (True, len(blocks) - 1)
            _, (name, piece) = frame["delta"].items()
            blocks[-1][name] = blocks[-1].get(name, "") + piece
        elif frame["type"] == "content_block_stop":
            assert (is_open, frame["index"]) == (True, len(blocks) - 1)
            if "partial_json" in blocks[-1]:
                blocks[-1]["input"] = json.loads(blocks[-1].pop("partial_json"))
            is_open = False
    assert (frames[0]["type"], frames[-1]["type"], is_open) == ("message_start", "message_stop", False)
    return blocks


@settings(max_examples=150)
@given(answers())
def test_a_message_sent_back_is_what_the_provider_made(events):
    answer = gathered(events)
    for content in (whole_message(answer).content, blocks_of(streamed(MessageEvents(), events))):
        [message] = translate_turn(AnthropicTurn("assistant", content), "content")
        assert joined(message.parts) == joined(answer.blocks)


def response_renderer():
    return ResponseEvents(echoed_options(ResponsesRequest("fast")), KEY, "fast", job_id="job", model="fast", created=1)


@settings(max_examples=150)
@given(answers())
def test_a_response_sent_back_is_what_the_provider_made(events):
    answer, frames = gathered(events), streamed(response_renderer(), events)
    assert [RESPONSE_EVENT.validate_python(frame).sequence_number for frame in frames] == list(range(len(frames)))
    output = frames[-1]["response"]["output"]
    assert [frame["item"] for frame in frames if frame["type"] == "response.output_item.done"] == output
    for items in (output, response_renderer().whole(answer)["output"]):
        [message] = Conversation(items, "fast", KEY).messages
        assert joined(message.parts) == joined(answer.blocks)


def test_a_gateways_own_error_takes_no_sequence_number():
    renderer = response_renderer()
    frames = renderer.start() + renderer.interrupt(Failure(Code.UNAVAILABLE, "Restarting.").problem)
    *_, before, error = map(RESPONSE_EVENT.validate_python, sse_data(b"".join(frames).decode()))
    assert (error.type, error.sequence_number) == ("error", before.sequence_number)
