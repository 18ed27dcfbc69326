"""Ways that other gateways broke their clients."""

import asyncio
import threading

import anthropic
import openai
import pytest

from tests.clients.support import HELLO, anthropic_client, call, openai_client, says
from tests.harness.provider import chunk, error_reply, openai_answer, raw_stream, sse
from tests.harness.stack import sse_events

WITH_AND_WITHOUT_IDS = pytest.mark.parametrize("headers", [{}, {"X-Resumable": "true"}], ids=["plain", "with ids"])


@pytest.fixture
def silence(gateway, acme):
    """Holds the answer after its first token. The function lets it go on once an SDK has read a ping."""
    gate = threading.Event()
    acme.script = openai_answer(gate=gate)

    def watch(response):
        read = response.iter_bytes

        def watched():
            seen = b""
            for piece in read():
                seen += piece
                if b"ping" in seen.partition(b"Hello")[2]:
                    gate.set()
                yield piece

        response.iter_bytes = watched

    yield watch
    gate.set()


@WITH_AND_WITHOUT_IDS
def test_quirk_3_a_ping_leaves_chat_completions_whole(gateway, silence, headers):
    stream = openai_client(gateway).chat.completions.create(
        model="fast", messages=HELLO, stream=True, extra_headers=headers
    )
    silence(stream.response)
    assert "".join(part.choices[0].delta.content or "" for part in stream) == "Hello there!"


@pytest.mark.parametrize("background", [False, True], ids=["plain", "with ids"])
def test_quirk_3_a_ping_leaves_responses_whole(gateway, silence, background):
    stream = openai_client(gateway).responses.create(model="fast", input="Hi", stream=True, background=background)
    silence(stream.response)
    events = list(stream)
    assert events[-1].response.output_text == "Hello there!"
    assert [event.sequence_number for event in events] == list(range(len(events)))


@WITH_AND_WITHOUT_IDS
def test_quirk_3_a_ping_leaves_messages_whole(gateway, silence, headers):
    messages = anthropic_client(gateway).messages
    with messages.stream(model="fast", max_tokens=9, messages=HELLO, extra_headers=headers) as stream:
        silence(stream.response)
        assert stream.get_final_text() == "Hello there!"


def test_quirk_3_pings_go_on_while_an_interleaved_tool_call_is_held_back(gateway, acme):
    pinged = threading.Event()

    def piece(index, arguments, **fields):
        return sse(
            chunk({"tool_calls": [{"index": index, "id": f"c{index}", "function": {"arguments": arguments} | fields}]})
        )

    async def interleaved(exchange):
        response = await exchange.begin()
        await response.write(piece(0, "{", name="first") + piece(1, '{"a": "', name="second"))
        while not pinged.is_set():
            await response.write(piece(1, "x"))
            await asyncio.sleep(0.02)
        await response.write(piece(0, "}") + piece(1, '"}') + sse(chunk(finish_reason="tool_calls")) + sse("[DONE]"))
        return response

    acme.script = interleaved
    client = anthropic_client(gateway).messages.with_streaming_response
    with client.create(model="fast", max_tokens=9, messages=HELLO, stream=True, timeout=10) as reply:
        names = []
        for line in reply.iter_lines():
            names += [line[7:]] if line.startswith("event: ") else []
            if "content_block_start" in names and names[-1] == "ping":
                pinged.set()
    assert (names.count("content_block_start"), names[-1]) == (2, "message_stop")


@pytest.fixture
def cut_short(gateway, acme):
    acme.script = raw_stream(sse(chunk({"content": "Hel"})))


def test_quirk_19_chat_completions_end_in_an_error_object(gateway, cut_short):
    texts = []
    with pytest.raises(openai.APIError) as caught:
        for part in openai_client(gateway).chat.completions.create(model="doomed", messages=HELLO, stream=True):
            texts.append(part.choices[0].delta.content)
    assert ("".join(texts), caught.value.body["type"]) == ("Hel", "server_error")


def test_quirk_19_messages_end_in_an_error_event(gateway, user, cut_short):
    body = {"model": "doomed", "max_tokens": 9, "messages": HELLO}
    with pytest.raises(anthropic.APIStatusError), anthropic_client(gateway).messages.stream(**body) as stream:
        stream.get_final_message()
    events = sse_events(user.post("/v1/messages", json=body | {"stream": True}).text)
    names = [event["event"] for event in events if event["event"] != "ping"]
    assert names == ["message_start", "content_block_start", "content_block_delta", "error"]
    assert events[-1]["data"]["error"]["type"] == "api_error"


@pytest.mark.parametrize("background", [False, True])
def test_quirk_19_responses_end_in_response_failed(gateway, cut_short, background):
    responses = openai_client(gateway).responses
    *_, last = responses.create(model="doomed", input="Hi", stream=True, background=background)
    assert (last.type, last.response.status, last.response.error.code) == ("response.failed", "failed", "server_error")
    assert (last.response.output_text, last.response.output[0].status) == ("Hel", "incomplete")


def test_quirk_36_a_follow_up_goes_to_the_route_that_signed_its_reasoning(gateways, acme):
    def down(name, otherwise):
        async def script(exchange):
            failing = exchange.request.path.startswith(f"/{name}/")
            return await (error_reply(401, "wrong key") if failing else otherwise)(exchange)

        return script

    key = gateways[0].new_key()["key"]
    here, there = (openai_client(gateway, key).responses for gateway in gateways)
    acme.script = down("first", says("tool_calls", tool_calls=[call("call_1", "{}", "c2ln")]))
    first = here.create(model="paired", input="Hello")
    follow_up = [*HELLO, *first.output, {"type": "function_call_output", "call_id": "call_1", "output": "ok"}]

    acme.reset()
    assert there.with_raw_response.create(model="paired", input=follow_up).headers["x-natterjack-route"] == (
        "spare/model-a"
    )
    assert b"c2ln" in acme.seen[0].raw

    acme.reset()
    acme.script = down("spare", openai_answer())
    with pytest.raises(openai.InternalServerError):
        there.create(model="paired", input=follow_up)
    assert {exchange.request.path for exchange in acme.seen} == {"/spare/v1/chat/completions"}

    acme.reset()
    switched = there.with_raw_response.create(model="fast", input=follow_up)
    assert "left out" in switched.headers["x-natterjack-warning"]
    assert b"c2ln" not in acme.seen[0].raw


def test_a_warning_that_comes_after_the_headers_is_a_comment_in_the_stream(user, acme):
    body = {"model": "fast", "input": "Hi", "stream": True, "background": True, "tools": [{"type": "image_generation"}]}
    assert ": warning: This model's provider can't take the hosted tool" in user.post("/v1/responses", json=body).text
