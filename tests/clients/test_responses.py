"""/v1/responses through OpenAI's SDK."""

import openai
import pydantic
import pytest

from tests.clients.support import CITY, HELLO, PICTURE, call, openai_client, says
from tests.harness.provider import openai_answer

WEATHER = {"type": "function", "name": "weather", "parameters": CITY, "strict": False}


@pytest.fixture(params=["whole", "streamed"])
def ask(request, gateway):
    client = openai_client(gateway)

    def ask(items="Hello", **options):
        options = {"model": "fast", "input": items} | options
        if request.param == "whole":
            return client.responses.create(**options)
        with client.responses.stream(**options) as stream:
            return list(stream)[-1].response

    return ask


def test_text_usage_and_options(ask, acme):
    acme.script = says(content="Hi")
    response = ask(instructions="Be brief.", metadata={"job": "7"}, temperature=0.5)
    assert (response.status, response.output_text, response.model) == ("completed", "Hi", "fast")
    assert (response.instructions, response.metadata, response.temperature) == ("Be brief.", {"job": "7"}, 0.5)
    usage = response.usage
    assert (usage.input_tokens, usage.input_tokens_details.cached_tokens, usage.total_tokens) == (100, 60, 120)
    assert acme.seen[0].body["messages"] == [{"role": "system", "content": "Be brief."}, *HELLO]


def test_events_come_in_openais_order(gateway, acme):
    acme.script = openai_answer(["Four."], reasoning=["2+2"])
    events = list(openai_client(gateway).responses.create(model="fast", input="Hello", stream=True))
    assert [event.sequence_number for event in events] == list(range(len(events)))
    assert [event.type.removeprefix("response.") for event in events] == [
        *("created", "in_progress"),
        *("output_item.added", "reasoning_summary_part.added", "reasoning_summary_text.delta"),
        *("reasoning_summary_text.done", "reasoning_summary_part.done", "output_item.done"),
        *("output_item.added", "content_part.added", "output_text.delta"),
        *("output_text.done", "content_part.done", "output_item.done"),
        "completed",
    ]


def test_an_answer_that_reaches_its_limit_is_incomplete(ask):
    response = ask(max_output_tokens=2)
    assert (response.status, response.incomplete_details.reason) == ("incomplete", "max_output_tokens")
    assert (response.output_text, response.output[0].status) == ("Hello there", "incomplete")


def test_refusals_and_citations(ask, acme):
    acme.script = says(refusal="I won't.")
    assert ask().output[0].content[0].refusal == "I won't."
    cited = {"url": "https://example.org/", "title": "Toads", "start_index": 0, "end_index": 2}
    acme.script = says(content="Hi", annotations=[{"type": "url_citation", "url_citation": cited}])
    assert ask().output[0].content[0].annotations[0].to_dict() == cited | {"type": "url_citation"}


def test_a_tool_call_over_two_turns_keeps_reasoning_and_signature(ask, acme):
    calls = [call("call_1", '{"city":"Oslo"}', "c2ln"), call("call_2", '{"city":"Rome"}')]
    acme.script = says("tool_calls", reasoning_content="Two cities.", tool_calls=calls)
    first = ask(tools=[WEATHER], tool_choice={"type": "function", "name": "weather"})
    made = [item for item in first.output if item.type == "function_call"]
    assert [item.arguments for item in made] == ['{"city":"Oslo"}', '{"city":"Rome"}']
    assert first.output[0].summary[0].text == "Two cities."

    acme.script = says(content="Cold and warm.")
    results = [{"type": "function_call_output", "call_id": item.call_id, "output": "ok"} for item in made]
    assert ask([*HELLO, *first.output, *results], tools=[WEATHER]).output_text == "Cold and warm."
    assert acme.seen[1].body["messages"][1:] == [
        {"role": "assistant", "content": None, "reasoning_content": "Two cities.", "tool_calls": calls},
        {"role": "tool", "tool_call_id": "call_1", "content": "ok"},
        {"role": "tool", "tool_call_id": "call_2", "content": "ok"},
    ]


def test_only_allowed_tools_are_offered(gateway, acme):
    choice = {"type": "allowed_tools", "mode": "required", "tools": [{"type": "function", "name": "weather"}]}
    tools = [WEATHER, WEATHER | {"name": "tides"}]
    openai_client(gateway).responses.create(model="fast", input="Hello", tools=tools, tool_choice=choice)
    assert [tool["function"]["name"] for tool in acme.seen[0].body["tools"]] == ["weather"]
    assert acme.seen[0].body["tool_choice"] == "required"


def test_a_picture_and_structured_output(gateway, acme):
    class Place(pydantic.BaseModel):
        city: str

    acme.script = says(content='{"city":"Oslo"}')
    url = f"data:image/png;base64,{PICTURE}"
    items = [{"role": "user", "content": [{"type": "input_image", "image_url": url, "detail": "low"}]}]
    response = openai_client(gateway).responses.parse(model="fast", input=items, text_format=Place)
    assert response.output_parsed == Place(city="Oslo")
    body = acme.seen[0].body
    assert body["messages"][0]["content"] == [{"type": "image_url", "image_url": {"url": url, "detail": "low"}}]
    assert body["response_format"]["json_schema"]["name"] == "Place"


def test_reasoning_is_sealed_for_its_user(gateway, acme):
    acme.script = openai_answer(["Four."], reasoning=["2+2"])
    first = openai_client(gateway).responses.create(model="fast", input="Hello")
    with pytest.raises(openai.BadRequestError, match=r"input\[1\].encrypted_content"):
        openai_client(gateway).responses.create(model="fast", input=[*HELLO, *first.output, *HELLO])


def saying(part):
    return {"input": [{"role": "user", "content": [part]}]}


@pytest.mark.parametrize(
    ("change", "param"),
    [
        ({"previous_response_id": "resp_1"}, "previous_response_id"),
        ({"conversation": "conv_1"}, "conversation"),
        ({"prompt": {"id": "pmpt_1"}}, "prompt"),
        ({"truncation": "sideways"}, "truncation"),
        ({"include": ["message.output_text.logprobs"]}, "include"),
        ({"reasoning": {"mode": "pro"}}, "reasoning.mode"),
        ({"max_completion_tokens": 9}, "max_completion_tokens"),
        ({"n": 9}, "n"),
        ({"tools": [{"type": "web_search"}], "tool_choice": "required"}, "tool_choice"),
        ({"tool_choice": {"type": "file_search"}}, "tool_choice.type"),
        ({"tool_choice": {"type": "function", "name": "tides"}}, "tool_choice"),
        ({"text": {"format": {"type": "json_schema"}}}, "text.format.schema"),
        ({"input": []}, "input"),
        ({"input": [{"id": "msg_1"}]}, "input[0]"),
        ({"input": [{"type": "not_yet_invented"}]}, "input[0].type"),
        ({"input": [{"type": "function_call_output", "output": ""}]}, "input[0].call_id"),
        ({"input": [{"type": "reasoning", "encrypted_content": "gAAAé"}]}, "input[0].encrypted_content"),
        (saying({"type": "input_file", "file_id": "file_1"}), "input[0].content[0].file_id"),
        (saying({"type": "input_image", "image_url": "toad.png"}), "input[0].content[0].image_url"),
    ],
)
def test_what_is_wrong_or_not_served_is_named(user, acme, change, param):
    reply = user.post("/v1/responses", json={"model": "fast", "input": "Hello"} | change)
    assert (reply.status_code, reply.json()["error"]["param"]) == (400, param)
    assert not acme.seen
