"""Which protocol a route is asked in, and what happens when it refuses a part of the request."""

import pytest

from tests.harness.protocols import Call, Turn, play, refuse, responses
from tests.harness.provider import chunk, error_reply, json_reply, raw_stream, sse
from tests.harness.stack import sse_data
from tests.providers.support import HELLO, STOP, TOOLS, tool_turn

FINE = play(Turn(("Fine.",)))


def unless(is_refused, refusal):
    return lambda exchange: (refusal if is_refused(exchange) else FINE)(exchange)


def paths(upstream):
    return [exchange.request.path.rpartition("/")[2] for exchange in upstream.seen]


def as_claude_code(chat, model, **fields):
    return chat.client.post("/v1/messages", json={"model": model, "max_tokens": 20_000, "messages": HELLO} | fields)


def test_gpt_5_6_calls_tools_on_responses_whatever_the_client_speaks(chat, upstream):
    upstream.script = play(Turn(calls=[Call("weather", {"city": "Bern"})]))
    assert chat.stream("gpt-5-6", tools=TOOLS).called == [("weather", {"city": "Bern"})]
    assert (upstream.seen[0].body["store"], upstream.seen[0].body["tools"][0]["strict"]) == (False, False)
    chat.post("gpt-5-6")
    chat.post("gpt-5-6", tools=TOOLS, reasoning_effort="none")
    assert paths(upstream) == ["responses", "completions", "completions"]


def test_a_server_with_no_responses_is_asked_for_chat_completions_from_then_on(chat, upstream):
    upstream.script = unless(
        lambda exchange: exchange.request.path.endswith("responses"), error_reply(404, "Not found")
    )
    for _ in range(2):
        reply = chat.client.post("/v1/responses", json={"model": "old-proxy", "input": "Hi"})
        assert reply.json()["output"][0]["content"][0]["text"] == "Fine."
    assert paths(upstream) == ["responses", "completions", "completions"]


def test_a_deployment_that_asks_for_responses_gets_them(chat, upstream):
    refusal = error_reply(400, "Function tools with reasoning_effort are not supported. Please use /v1/responses.")
    upstream.script = unless(lambda exchange: "messages" in exchange.body, refusal)
    for _ in range(2):
        assert chat.stream("deployment", tools=TOOLS, reasoning_effort="low").text == "Fine."
    assert paths(upstream) == ["completions", "responses", "responses"]
    assert upstream.seen[-1].body["reasoning"] == {"effort": "low"}


@pytest.mark.parametrize(
    ("model", "asked", "sent"),
    [
        ("mistral-small", "medium", "high"),
        ("gpt-4-1", "xhigh", None),
        ("gpt-5", "max", "high"),
        ("gpt-5", "low", "low"),
    ],
)
def test_the_effort_is_fitted_to_the_model(chat, upstream, model, asked, sent):
    upstream.script = FINE
    reply = as_claude_code(chat, model, thinking={"type": "adaptive"}, output_config={"effort": asked})
    assert [exchange.body.get("reasoning_effort") for exchange in upstream.seen] == [sent]
    assert ("effort" in reply.headers.get("x-natterjack-warning", "")) == (asked != sent)


def test_a_refused_setting_is_left_out_with_a_warning_and_remembered(chat, upstream):
    refusal = error_reply(400, "Unsupported parameter: 'temperature' is not supported with this model.")
    upstream.script = unless(lambda exchange: exchange.body.get("temperature", 1) != 1, refusal)
    for _ in range(2):
        assert "temperature" in chat.post("picky", temperature=0.2).headers["x-natterjack-warning"]
    assert "x-natterjack-warning" not in chat.post("picky", temperature=1).headers
    assert [exchange.body.get("temperature") for exchange in upstream.seen] == [0.2, None, None, 1]


def test_a_refused_effort_becomes_the_nearest_that_the_error_lists(chat, upstream):
    said = (
        "Unsupported value: 'reasoning_effort' does not support 'minimal'. Supported values are: 'none', 'low', 'high'."
    )
    upstream.script = unless(lambda exchange: exchange.body["reasoning_effort"] == "minimal", error_reply(400, said))
    assert chat.sent("few-efforts", reasoning_effort="minimal")["reasoning_effort"] == "low"


@pytest.mark.parametrize(
    "said", ["messages.1.content.0: unknown `signature` in `thinking` block", "`max_tokens` must be above the budget"]
)
def test_a_fault_of_the_request_is_not_mistaken_for_a_refused_setting(chat, upstream, said):
    upstream.script = refuse(400, said)
    reply = as_claude_code(chat, "anthropic", thinking={"type": "enabled", "budget_tokens": 2000})
    assert (reply.status_code, len(upstream.seen)) == (400, 1)


def test_reasoning_goes_back_in_the_field_that_the_server_wrote(chat, upstream):
    got = chat.of(sse(chunk({"reasoning": "Hm.", "content": "Yes"})), STOP, model="seen-reasoning")
    upstream.script = FINE
    earlier = chat.sent("seen-reasoning", tool_turn(reasoning_content=got.reasoning))["messages"][1]
    assert (earlier["reasoning"], "reasoning_content" in earlier) == ("Hm.", False)
    assert chat.sent("azure-deepseek", tool_turn(reasoning_content="Hm."))["messages"][1]["reasoning_content"] == "Hm."


def test_a_server_that_refuses_the_other_field_gets_only_its_own(chat, upstream):
    said = "messages.1.assistant.reasoning_content: property 'messages.1.assistant.reasoning_content' is unsupported"
    upstream.script = unless(lambda exchange: b"reasoning_content" in exchange.raw, error_reply(400, said))
    for _ in range(2):
        assert (
            chat.sent("cerebras", tool_turn(reasoning="Hm.", reasoning_content="Hm."))["messages"][1]["reasoning"]
            == "Hm."
        )
    assert len(upstream.seen) == 3


def test_deepseek_gets_reasoning_on_every_turn_of_a_conversation_with_tools(chat, upstream):
    messages = [*HELLO, {"role": "assistant", "content": "Hi"}, *HELLO]
    as_claude_code(chat, "deepseek", messages=messages, tools=[{"name": "a", "input_schema": {}}])
    assert upstream.seen[0].body["messages"][1]["reasoning_content"] == ""


def test_mistral_gets_no_user_message_straight_after_a_tool_result(chat, upstream):
    refusal = error_reply(400, "Unexpected role 'user' after role 'tool'")
    upstream.script = unless(lambda exchange: len(exchange.body["messages"]) == 4, refusal)
    use = {"role": "assistant", "content": [{"type": "tool_use", "id": "t1", "name": "a", "input": {}}]}
    content = [{"type": "tool_result", "tool_use_id": "t1", "content": "ok"}, {"type": "text", "text": "Go on."}]
    as_claude_code(chat, "mistral", messages=[*HELLO, use, {"role": "user", "content": content}])
    chat.post("strict-mistral", [*tool_turn(), *HELLO]).raise_for_status()
    translated, as_written, again = ([m["role"] for m in exchange.body["messages"]] for exchange in upstream.seen)
    assert translated == again == ["user", "assistant", "tool", "assistant", "user"] != as_written


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ("openai", "This model's maximum context length is 1048565 tokens. However, you requested 1250025 tokens."),
        ("anthropic", "prompt is too long: 250000 tokens > 200000 maximum"),
        ("gemini", "The input token count (1250025) exceeds the maximum number of tokens allowed (1048576)."),
        ("responses", "Your input exceeds the context window of this model."),
    ],
)
def test_an_overflow_is_worded_as_the_clients_api_words_it(chat, upstream, model, said):
    upstream.script = refuse(400, said)
    assert as_claude_code(chat, model).json()["error"]["message"].startswith("prompt is too long")
    assert chat.post(model).json()["error"]["code"] == "context_length_exceeded"


def test_an_overflow_inside_a_stream_is_the_requests_fault(chat, upstream):
    error = {"code": "context_length_exceeded", "message": "Your input exceeds the context window of this model."}
    upstream.script = raw_stream(*responses.events([], status="failed", error=error, usage=None))
    body = {"model": "responses", "input": "Hi", "stream": True}
    assert (chat.client.post("/v1/responses", json=body).status_code, len(upstream.seen)) == (400, 1)
    reply = chat.client.post("/v1/responses", json=body, headers={"originator": "codex_exec"})
    assert sse_data(reply.text)[-1]["response"]["error"]["code"] == "context_length_exceeded"


def test_truncation_leaves_out_the_oldest_turns_and_says_so(chat, upstream):
    upstream.script = unless(lambda exchange: len(exchange.body["messages"]) > 4, error_reply(400, "prompt too long"))
    items = [{"role": role, "content": f"{role} {n}"} for n in range(8) for role in ("user", "assistant")][:-1]
    body = {"model": "openai", "instructions": "Be brief.", "input": items}
    assert chat.client.post("/v1/responses", json=body).status_code == 400
    reply = chat.client.post("/v1/responses", json=body | {"truncation": "auto"})
    assert [m["content"] for m in upstream.seen[-1].body["messages"]] == [
        "Be brief.",
        "user 6",
        "assistant 6",
        "user 7",
    ]
    assert "oldest" in reply.headers["x-natterjack-warning"]


def test_a_provider_continues_its_own_stored_response_until_it_forgets(chat, upstream):
    upstream.script = json_reply(stored := responses.response([responses.message("Hi")], store=True))
    first = chat.client.post("/v1/responses", json={"model": "forgetful", "input": "Hello"}).json()
    forgotten = {"message": "Not found.", "param": "previous_response_id", "code": "previous_response_not_found"}
    upstream.script = unless(lambda sent: "previous_response_id" in sent.body, json_reply({"error": forgotten}, 400))
    body = {"model": "forgetful", "input": HELLO, "previous_response_id": first["id"]}
    assert chat.client.post("/v1/responses", json=body).json()["previous_response_id"] == stored["id"]
    _, short, whole = (exchange.body for exchange in upstream.seen)
    assert (short["input"], short["previous_response_id"]) == (HELLO, stored["id"])
    assert whole["input"] == [*HELLO, *stored["output"], *HELLO]


@pytest.mark.parametrize(
    ("path", "usual", "odd", "said"),
    [
        (
            "messages",
            {"model": "shared-claude", "max_tokens": 99, "messages": HELLO, "thinking": {"type": "adaptive"}},
            {"thinking": {"type": "adaptive", "odd": 1}},
            "thinking.adaptive.odd: Extra inputs are not permitted",
        ),
        (
            "responses",
            {"model": "shared-gpt", "input": "Hi"},
            {"include": ["odd: model not supported"]},
            "Invalid value: 'odd: model not supported'.",
        ),
        (
            "chat/completions",
            {"model": "shared-chat", "messages": tool_turn(reasoning_content="Hm.")},
            {"messages": tool_turn(reasoning="Hm.", thinking_blocks=[], reasoning_content="odd")},
            "messages.1.reasoning_content: unsupported value",
        ),
    ],
)
def test_what_one_user_was_refused_changes_nothing_for_another(chat, upstream, gateway, path, usual, odd, said):
    def is_odd(sent):
        return any(mark in sent.raw for mark in (b'"odd":', b'"odd: ', b'"reasoning_content":"odd"'))

    upstream.script = unless(is_odd, refuse(400, said))
    other = gateway.new_client()
    for client, body in ((other, usual), (chat.client, usual | odd), (other, usual)):
        client.post(f"/v1/{path}", json=body).raise_for_status()
    before, _refused, _changed, after = upstream.seen
    assert after.body == before.body


def test_a_server_that_cannot_compact_is_still_asked_for_responses(chat, upstream):
    upstream.script = unless(lambda exchange: exchange.request.path.endswith("compact"), error_reply(404, "Not found"))
    for path in ("responses/compact", "responses"):
        chat.client.post(f"/v1/{path}", json={"model": "no-compaction", "input": "Hi"}).raise_for_status()
    assert paths(upstream) == ["compact", "completions", "responses"]


@pytest.mark.parametrize("said", ["Container with id 'cntr_1' not found.", "Container is expired."])
def test_a_stored_thing_that_is_gone_is_the_requests_fault_and_not_the_routes(chat, upstream, said):
    upstream.script = error_reply(404, said)
    reply = chat.client.post("/v1/responses", json={"model": "gpt", "input": "Hi"})
    assert (reply.status_code, said in reply.text, paths(upstream)) == (400, True, ["responses"])
