"""However a provider's bytes are cut into reads, the events are the same."""

import itertools
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from natterjack_chat.answer import Answer
from natterjack_contracts.chat import ChatRequest, Reasoning, Routed, Text, ToolArguments, ToolCall
from natterjack_protocols.anthropic.read_reply import MessageReader
from natterjack_protocols.gemini.read_reply import CandidateReader
from natterjack_protocols.ollama.read_reply import LineReader
from natterjack_protocols.openai.chat.read_reply import CompletionReader
from natterjack_protocols.openai.responses.read_reply import ResponseReader
from natterjack_protocols.think_tags import ThinkTags
from tests.harness.protocols import PROTOCOLS, Call, Turn

READERS = {"openai": CompletionReader, "anthropic": MessageReader, "gemini": CandidateReader, "ollama": LineReader}
READERS["responses"] = ResponseReader
texts = st.text('ab: \n\r"\\{}蛙🐸\u2028\x85\ufeff', min_size=1, max_size=6)
calls = st.builds(Call, st.sampled_from("ab"), st.dictionaries(texts, texts, max_size=2))
turns = st.builds(Turn, st.lists(texts, max_size=4), st.lists(texts, max_size=2), st.lists(calls, max_size=3))


def new_answer():
    return Answer(None, Routed("a/b"), ChatRequest("m", []), 0)


def cut(whole, places):
    edges = [0, *sorted({place % (len(whole) + 1) for place in places}), len(whole)]
    return [whole[start:end] for start, end in itertools.pairwise(edges)]


def joined(events, kind, index=None):
    return "".join(e.text for e in events if type(e) is kind and getattr(e, "index", None) == index)


def read(kind, pieces):
    reader = READERS[kind](new_answer())
    splitter = reader.splitter()
    for event in [*(event for piece in pieces for event in splitter.feed(piece)), *splitter.finish()]:
        reader.read_event(event)
    reader.finish()
    assert reader.whole
    answer = reader.answer
    events = [ToolCall(e.index, "", e.name) if type(e) is ToolCall else e for e in answer.pending]  # ids may be random
    return events, answer.usage, answer.finish_reason


@pytest.mark.parametrize("kind", PROTOCOLS)
@settings(max_examples=60)
@given(turn=turns, ending=st.sampled_from([b"\n", b"\r\n", b"\r"]), places=st.lists(st.integers(0, 9999), max_size=40))
def test_events_do_not_depend_on_the_reads(kind, turn, ending, places):
    pieces = [piece.replace(b"\r\n", b"\n").replace(b"\n", ending) for piece in PROTOCOLS[kind].stream(turn)]
    whole = b"".join(pieces)
    expected = read(kind, pieces)
    for reads in ([whole], cut(whole, places), cut(whole, range(len(whole)))):
        assert read(kind, reads) == expected
    events = expected[0]
    assert (joined(events, Text), joined(events, Reasoning)) == ("".join(turn.text), "".join(turn.reasoning))
    made = [(e.name, json.loads(joined(events, ToolArguments, e.index))) for e in events if type(e) is ToolCall]
    assert made == turn.calls


@given(
    st.lists(st.sampled_from(["<think>", "</think>", "<thinking>", "</thinking>", "<", "</th", "\n", " ", "a"])),
    st.lists(st.integers(0, 200)),
)
def test_think_tags_do_not_depend_on_the_deltas(words, places):
    def split(deltas):
        tags = ThinkTags(answer := new_answer())
        for delta in deltas:
            tags.feed(delta)
        tags.finish()
        return joined(answer.pending, Reasoning), joined(answer.pending, Text)

    text = "".join(words)
    assert split(cut(text, places)) == split(text) == split([text])
    if not text.lstrip().startswith("<"):
        assert split([text]) == ("", text)
