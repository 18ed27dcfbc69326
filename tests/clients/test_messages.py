"""/v1/messages through Anthropic's SDK."""

import anthropic
import pydantic
import pytest

from tests.clients.support import CITY, HELLO, PICTURE, anthropic_client, call, says
from tests.harness.provider import error_reply, openai_answer

WEATHER = {"name": "weather", "description": "Today's weather", "input_schema": CITY}
SEARCH = {"type": "web_search_20250305", "name": "web_search"}


@pytest.fixture(params=["whole", "streamed"])
def ask(request, gateway):
    client = anthropic_client(gateway)

    def ask(messages=HELLO, **options):
        options = {"model": "fast", "max_tokens": 2000, "messages": messages} | options
        if request.param == "whole":
            return client.messages.create(**options)
        with client.messages.stream(**options) as stream:
            return stream.get_final_message()

    return ask


def test_text_and_usage(ask, acme):
    acme.script = says(content="Hi")
    message = ask(system="Be brief.", stop_sequences=["END"])
    assert (message.model, message.content[0].text, message.stop_reason) == ("fast", "Hi", "end_turn")
    usage = message.usage
    assert (usage.input_tokens, usage.cache_read_input_tokens, usage.output_tokens) == (40, 60, 20)
    assert acme.seen[0].body["messages"] == [{"role": "system", "content": "Be brief."}, *HELLO]
    assert acme.seen[0].body["stop"] == ["END"]


def test_stop_reasons(ask, acme):
    assert ask(max_tokens=2).stop_reason == "max_tokens"
    acme.script = says(refusal="I won't.")
    refused = ask()
    assert (refused.stop_reason, refused.content[0].text) == ("refusal", "I won't.")


def test_thinking_comes_before_text(ask, acme):
    acme.script = openai_answer(["Four."], reasoning=["2+2", "=4"])
    thinking, text = ask().content
    assert (thinking.thinking, thinking.signature, text.text) == ("2+2=4", "", "Four.")


def test_a_tool_call_over_two_turns_keeps_its_signature(ask, acme):
    calls = [call("call_1", '{"city":"Oslo"}', "c2ln"), call("call_2", '{"city":"Rome"}')]
    acme.script = says("tool_calls", content="Looking.", tool_calls=calls)
    first = ask(tools=[WEATHER], tool_choice={"type": "any"})
    uses = [block for block in first.content if block.type == "tool_use"]
    assert (first.stop_reason, [use.input["city"] for use in uses]) == ("tool_use", ["Oslo", "Rome"])
    assert acme.seen[0].body["tool_choice"] == "required"

    acme.script = says(content="Cold and warm.")
    results = [{"type": "tool_result", "tool_use_id": use.id, "content": use.input["city"]} for use in uses]
    turns = [{"role": "assistant", "content": first.content}, {"role": "user", "content": results}]
    assert ask([*HELLO, *turns], tools=[WEATHER]).content[0].text == "Cold and warm."
    assert acme.seen[1].body["messages"][1:] == [
        {"role": "assistant", "content": "Looking.", "tool_calls": calls},
        {"role": "tool", "tool_call_id": "call_1", "content": "Oslo"},
        {"role": "tool", "tool_call_id": "call_2", "content": "Rome"},
    ]


def test_a_named_tool_called_once(ask, acme):
    ask(tools=[WEATHER], tool_choice={"type": "tool", "name": "weather", "disable_parallel_tool_use": True})
    body = acme.seen[0].body
    assert (body["tool_choice"]["function"], body["parallel_tool_calls"]) == ({"name": "weather"}, False)


def test_a_call_with_no_arguments_before_another(ask, acme):
    acme.script = says("tool_calls", tool_calls=[call("call_1", ""), call("call_2", '{"city":"Rome"}')])
    assert [use.input for use in ask(tools=[WEATHER]).content] == [{}, {"city": "Rome"}]


def test_half_a_tool_input_is_an_error_unless_max_tokens_cut_it(ask, acme):
    acme.script = says("tool_calls", tool_calls=[call("call_1", '{"city":"Os')])
    with pytest.raises(anthropic.APIStatusError, match="not a JSON object"):
        ask(tools=[WEATHER])
    acme.script = says("length", tool_calls=[call("call_1", '{"city":"Os')])
    assert ask(tools=[WEATHER]).stop_reason == "max_tokens"


def test_pictures_and_text_documents(gateway, acme):
    content = [
        {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": PICTURE}},
        {"type": "document", "title": "Notes", "source": {"type": "text", "media_type": "text/plain", "data": "Toads"}},
    ]
    anthropic_client(gateway).messages.create(
        model="fast", max_tokens=9, messages=[{"role": "user", "content": content}]
    )
    assert acme.seen[0].body["messages"][0]["content"] == [
        {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{PICTURE}"}},
        {"type": "text", "text": "Notes\n\nToads"},
    ]


def test_structured_output(gateway, acme):
    class Place(pydantic.BaseModel):
        city: str

    acme.script = says(content='{"city":"Oslo"}')
    message = anthropic_client(gateway).messages.parse(model="fast", max_tokens=9, messages=HELLO, output_format=Place)
    assert message.parsed_output == Place(city="Oslo")
    assert acme.seen[0].body["response_format"]["json_schema"]["schema"]["required"] == ["city"]


def test_counting_tokens_calls_no_provider(gateway, acme):
    count = anthropic_client(gateway).messages.count_tokens
    bare = count(model="fast", messages=HELLO).input_tokens
    assert 0 < bare < count(model="fast", messages=HELLO, system="Be brief. " * 9, tools=[WEATHER]).input_tokens
    assert not acme.seen


def test_models_are_listed_in_pages(gateway):
    models = anthropic_client(gateway).models
    assert [model.id for model in models.list(limit=1)] == [model.id for model in models.list()]
    assert {"fast", "dear"} <= {model.id for model in models.list()}
    assert [model.id for model in models.list(before_id="dear")] == ["fast"]
    assert models.retrieve("fast").display_name == "fast"
    with pytest.raises(anthropic.NotFoundError) as caught:
        models.retrieve("nope")
    assert caught.value.body["error"]["type"] == "not_found_error"


def test_errors_have_anthropics_shape(gateway, acme):
    def error_of(key=None, model="fast"):
        with pytest.raises(anthropic.APIStatusError) as caught:
            anthropic_client(gateway, key).messages.create(model=model, max_tokens=500, messages=HELLO)
        assert caught.value.body["type"] == "error"
        return caught.value.status_code, caught.value.body["error"]["type"]

    assert error_of("wrong") == (401, "authentication_error")
    assert error_of(model="nope") == (404, "not_found_error")
    assert error_of(gateway.new_key(budget_eur=1)["key"], "dear") == (402, "billing_error")
    acme.script = error_reply(401, "bad key")
    assert error_of(model="doomed") == (502, "api_error")


def saying(block):
    return {"messages": [{"role": "user", "content": [block]}]}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"max_tokens": None}, "max_tokens"),
        ({"messages": []}, "messages"),
        ({"model": ""}, "model"),
        ({"tools": [SEARCH], "tool_choice": {"type": "tool", "name": "web_search"}}, "hosted tool"),
        ({"tools": [{"name": "weather"}]}, "tools[0].input_schema"),
        ({"tool_choice": {"type": "tool"}}, "tool_choice.name"),
        ({"thinking": {"type": "enabled"}}, "thinking.budget_tokens"),
        ({"system": [{"type": "image"}]}, "system[0].type"),
        (saying({"type": "container_upload"}), "container_upload"),
        (saying({"type": "text"}), "messages[0].content[0].text"),
        (saying({"type": "image", "source": {"type": "file", "file_id": "f"}}), "source.type"),
        (saying({"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": "!"}}), "base64"),
        (saying({"type": "document", "source": {"type": "url", "url": "http://127.0.0.1/a.pdf"}}), "source.url"),
    ],
)
def test_what_is_wrong_or_not_served_is_named(user, acme, change, named):
    reply = user.post("/v1/messages", json={"model": "fast", "max_tokens": 9, "messages": HELLO} | change)
    assert (reply.status_code, reply.json()["error"]["type"]) == (400, "invalid_request_error")
    assert reply.headers["request-id"] == reply.headers["x-request-id"]
    assert named in reply.json()["error"]["message"]
    assert not acme.seen


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"tools": [SEARCH]}, "web_search_20250305"),
        ({"mcp_servers": [{"type": "url"}]}, "mcp_servers"),
        (saying({"type": "document", "source": {"type": "text", "data": "a"}, "citations": {"enabled": True}}), "cita"),
    ],
)
def test_what_another_provider_can_do_without_is_named_in_a_warning(user, acme, change, named):
    reply = user.post("/v1/messages", json={"model": "fast", "max_tokens": 9, "messages": HELLO} | change)
    assert (reply.status_code, named in reply.headers["x-natterjack-warning"]) == (200, True)
    assert named.encode() not in acme.seen[0].raw
