"""Each client API, through its official SDK, whole and through its stream helper, over each provider kind."""

import json
from typing import ClassVar, NamedTuple

import anthropic
import openai
import pytest

from tests.harness.protocols import PROTOCOLS, Call, Turn, play, refuse
from tests.harness.protocols.turn import SIGNATURE
from tests.harness.provider import raw_stream
from tests.providers.support import HELLO, PNG, WEATHER

PICTURE = f"data:image/png;base64,{PNG}"


class Failed(Exception):
    """The SDK gives a failed response as an event."""


class Reply(NamedTuple):
    text: str
    reasoning: str
    calls: list
    tokens: tuple
    follow_up: list  # the reply as the SDK gave it, and a result for each call


class Completions:
    thinking: ClassVar = {"reasoning_effort": "low"}
    tools = ({"type": "function", "function": WEATHER | {"strict": True}},)
    image: ClassVar = {"type": "image_url", "image_url": {"url": PICTURE}}

    @staticmethod
    def ask(sdks, streamed, **options):
        api = sdks.openai.chat.completions
        if streamed:
            with api.stream(**options, stream_options={"include_usage": True}) as stream:
                reply = stream.get_final_completion()
        else:
            reply = api.create(**options)
        message = reply.choices[0].message
        calls = message.tool_calls or []
        assert reply.choices[0].finish_reason == ("tool_calls" if calls else "stop")
        return Reply(
            message.content or "",
            getattr(message, "reasoning_content", ""),
            [(call.function.name, json.loads(call.function.arguments)) for call in calls],
            (reply.usage.prompt_tokens, reply.usage.completion_tokens),
            [message, *({"role": "tool", "tool_call_id": c.id, "content": f"result {n}"} for n, c in enumerate(calls))],
        )


class Responses:
    thinking: ClassVar = {"reasoning": {"effort": "low"}, "include": ["reasoning.encrypted_content"]}
    tools = ({"type": "function", **WEATHER},)
    image: ClassVar = {"type": "input_image", "image_url": PICTURE, "detail": "auto"}

    @staticmethod
    def ask(sdks, streamed, messages, **options):
        if streamed:
            with sdks.openai.responses.stream(input=messages, **options) as stream:
                for event in stream:
                    if event.type == "response.failed":
                        raise Failed(event.response.error.message)
                reply = stream.get_final_response()
        else:
            reply = sdks.openai.responses.create(input=messages, **options)
        calls = [item for item in reply.output if item.type == "function_call"]
        results = [
            {"type": "function_call_output", "call_id": c.call_id, "output": f"result {n}"} for n, c in enumerate(calls)
        ]
        return Reply(
            reply.output_text,
            "".join(part.text for item in reply.output if item.type == "reasoning" for part in item.summary),
            [(call.name, json.loads(call.arguments)) for call in calls],
            (reply.usage.input_tokens, reply.usage.output_tokens),
            [*reply.output, *results],
        )


class Messages:
    thinking: ClassVar = {"thinking": {"type": "enabled", "budget_tokens": 2000}}
    tools = ({"name": "weather", "input_schema": WEATHER["parameters"]},)
    image: ClassVar = {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": PNG}}

    @staticmethod
    def ask(sdks, streamed, **options):
        if streamed:
            with sdks.anthropic.messages.stream(max_tokens=4000, **options) as stream:
                reply = stream.get_final_message()
        else:
            reply = sdks.anthropic.messages.create(max_tokens=4000, **options)
        calls = [block for block in reply.content if block.type == "tool_use"]
        assert reply.stop_reason == ("tool_use" if calls else "end_turn")
        results = [{"type": "tool_result", "tool_use_id": c.id, "content": f"result {n}"} for n, c in enumerate(calls)]
        return Reply(
            "".join(block.text for block in reply.content if block.type == "text"),
            "".join(block.thinking for block in reply.content if block.type == "thinking"),
            [(call.name, call.input) for call in calls],
            (reply.usage.input_tokens + (reply.usage.cache_read_input_tokens or 0), reply.usage.output_tokens),
            [{"role": "assistant", "content": reply.content}, {"role": "user", "content": results}],
        )


class Sdks(NamedTuple):
    openai: openai.OpenAI
    anthropic: anthropic.Anthropic


@pytest.fixture(scope="module")
def sdks(gateway, key):
    return Sdks(gateway.openai(key), anthropic.Anthropic(base_url=gateway.url, api_key=key, max_retries=0))


@pytest.fixture(params=[Completions, Responses, Messages])
def api(request):
    return request.param


@pytest.fixture(params=PROTOCOLS)
def kind(request):
    return request.param


@pytest.fixture(params=["whole", "streamed"])
def ask(request, sdks, api, kind):
    def ask(messages=HELLO, **options):
        return api.ask(sdks, request.param == "streamed", model=kind, messages=messages, **options)

    return ask


def test_text(ask, upstream):
    upstream.script = play(Turn(("Grüezi", " 🐸")))
    assert ask()[:4] == ("Grüezi 🐸", "", [], (20, 7))


def test_reasoning(ask, api, upstream):
    upstream.script = play(Turn(("Four.",), ("2+2", "=4")))
    assert ask(**api.thinking)[:2] == ("Four.", "2+2=4")


@pytest.mark.parametrize("reasoning", [(), ("Two cities.",)], ids=["plain", "thinking"])
def test_tool_calls_and_their_results(ask, api, kind, upstream, reasoning):
    calls = [Call("weather", {"city": "Bern"}), Call("weather", {"city": "Zürich"})]
    options = {"tools": api.tools, **(api.thinking if reasoning else {})}
    upstream.script = play(Turn(reasoning=reasoning, calls=calls))
    first = ask(**options)
    assert first.calls == calls

    upstream.script = play(Turn(("Sunny in both.",)))
    assert ask([*HELLO, *first.follow_up], **options).text == "Sunny in both."
    sent = str(upstream.seen[1].body)
    assert sent.index("Bern") < sent.index("Zürich") < sent.index("result 0") < sent.index("result 1")
    assert (SIGNATURE in sent) == (kind == "gemini" or (kind in ("anthropic", "responses") and bool(reasoning)))
    assert ("Two cities." in sent) == bool(reasoning)


def test_an_image(ask, api, upstream):
    upstream.script = play(Turn(("A dot.",)))
    assert ask([{"role": "user", "content": [api.image]}]).text == "A dot."
    assert PNG in upstream.seen[0].raw.decode()


def test_an_error(ask, upstream):
    upstream.script = refuse(400, "The prompt is too long.")
    with pytest.raises((openai.BadRequestError, anthropic.BadRequestError), match="The prompt is too long"):
        ask()


def test_a_stream_that_breaks_off(sdks, api, kind, upstream):
    pieces = PROTOCOLS[kind].stream(Turn(("Half", "rest")))
    start = pieces[: next(n for n, piece in enumerate(pieces) if b"rest" in piece)]
    upstream.script = raw_stream(*start, content_type=PROTOCOLS[kind].STREAM_TYPE)
    with pytest.raises((openai.APIError, anthropic.APIError, Failed), match="before the end"):
        api.ask(sdks, True, model=kind, messages=HELLO)
