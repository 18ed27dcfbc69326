"""A client and a provider of one protocol: everything arrives, known to us or not."""

import base64

import pytest

from tests.harness.protocols import Call, Turn, anthropic, play, responses
from tests.harness.provider import chunk, json_reply, raw_stream, sse
from tests.harness.stack import sse_data
from tests.providers.support import DONE, HELLO, STOP, TOOLS, said

NOVEL = {"type": "not_yet_invented", "text": {"deep": [1, None]}, "id": 7}
CLAUDE_TURN = {
    "max_tokens": 99,
    "system": "You write code.",
    "messages": [
        {"role": "user", "content": [{"type": "document", "source": {"type": "url", "url": "https://a.example/b"}}]},
        {"role": "assistant", "content": [{"type": "compaction", "content": "So far."}, NOVEL]},
        {"role": "user", "content": [NOVEL]},
        {"role": "system", "content": [{"type": "text", "text": "Be brief."}], "output_config": {"effort": "low"}},
    ],
    "tools": [
        {"type": "web_search_20260318", "name": "web_search", "max_uses": None},
        {"name": "count", "input_schema": {"type": "object"}, "defer_loading": True},
    ],
    "thinking": {"type": "not_yet_invented"},
    "safeguards": [{"type": "dangerous_tool_use"}],
}
CODEX_TURN = {
    "input": [{"type": "additional_tools", "role": "developer", "tools": [NOVEL]}, NOVEL, *HELLO],
    "tools": [{"type": "web_search", "external_web_access": False}, {"type": "custom", "name": "note"}],
    "reasoning": {"effort": "xhigh", "mode": "pro"},
    "include": ["message.output_text.logprobs"],
    "truncation": "auto",
    "store": False,
}


def test_messages_reach_anthropic_and_come_back_as_they_are(chat, upstream):
    reply = anthropic.whole(Turn(("Hi",))) | {"stop_details": {"type": "novel"}, "safeguard_results": [{"ok": True}]}
    reply["content"].append(NOVEL)
    upstream.script = json_reply(reply)
    got = chat.client.post("/v1/messages", json=CLAUDE_TURN | {"model": "anthropic"})
    assert upstream.seen[0].body == CLAUDE_TURN | {"model": "claude-haiku-4-5"}
    assert got.json() | {"usage": None} == reply | {"model": "anthropic", "usage": None}
    assert "x-natterjack-warning" not in got.headers


def test_so_do_their_events(chat, upstream):
    blocks = [(NOVEL, [{"type": "novel_delta", "data": {"a": 1}}]), anthropic.text_block("Hi")]
    *pieces, _, stop = anthropic.events(blocks)
    ending = {"stop_reason": "pause_turn", "safeguard_results": [{"ok": True}]}
    pieces += [
        anthropic.event("novel_event"),
        anthropic.event("message_delta", delta=ending, usage={"output_tokens": 7}),
    ]
    upstream.script = raw_stream(*pieces, stop)
    got = sse_data(chat.client.post("/v1/messages", json=CLAUDE_TURN | {"model": "anthropic", "stream": True}).text)
    sent = [event for event in sse_data(b"".join(pieces).decode()) if event["type"] != "ping"]
    assert got[1:-2] == sent[1:-1]
    assert (got[0]["message"]["model"], got[-2]["delta"], got[-1]["type"]) == ("anthropic", ending, "message_stop")


@pytest.mark.parametrize("stream", [False, True])
def test_responses_travel_as_they_are(chat, upstream, stream):
    items = [(NOVEL, "novel", ["a"]), (responses.message("Hi"), "output_text", ["Hi"])]
    pieces = responses.events(items, billing={"payer": "developer"})
    sent = sse_data(b"".join(pieces).decode())
    upstream.script = raw_stream(*pieces) if stream else json_reply(sent[-1]["response"])
    got = chat.client.post("/v1/responses", json=CODEX_TURN | {"model": "gpt", "stream": stream})
    assert (upstream.seen[0].request.path, upstream.seen[0].body) == (
        "/v1/responses",
        CODEX_TURN | {"model": "gpt-4o", "stream": stream},
    )
    response = sse_data(got.text)[-1]["response"] if stream else got.json()
    assert (sent[-1]["response"] | {"model": "gpt", "usage": response["usage"]}).items() <= response.items()
    if stream:
        assert sse_data(got.text)[2:-1] == sent[2:-1]


def test_a_chat_keeps_unknown_parts_tools_and_fields(chat, upstream):
    message = {"role": "assistant", "content": "Hi", "executed_tools": [{"index": 0, "type": "search"}]}
    # Perplexity's unstreamed choice has an empty delta beside its message.
    choice = {"index": 0, "message": message, "delta": {"content": ""}, "finish_reason": "stop"}
    upstream.script = json_reply({"choices": [choice], "search_results": [{"url": "https://a.example"}]})
    asked = {"messages": [{"role": "user", "content": [NOVEL]}], "tools": [NOVEL], "tool_choice": "any"}
    got = chat.post(**asked).json()
    assert upstream.seen[0].body == asked | {"model": "model-a"}
    assert (got["choices"], got["search_results"]) == ([choice], [{"url": "https://a.example"}])
    translated = chat.client.post("/v1/responses", json={"model": "openai", "input": "Hi"}).json()
    assert translated["output"][0]["content"][0]["text"] == "Hi"


def second(delta=None, finish_reason=None):
    return sse({"choices": [{"index": 1, "delta": delta or {}, "finish_reason": finish_reason}]})


def test_several_choices_arrive_and_one_that_is_cut_is_an_error(chat, upstream):
    pieces = [*said("a"), second({"role": "assistant", "content": "b"}), STOP, second({"content": "c"})]
    upstream.script = raw_stream(*pieces, second(finish_reason="length"), DONE)
    *chunks, _ = sse_data(chat.post(stream=True, n=2).text)
    choices = [choice for piece in chunks for choice in piece["choices"]]
    texts = ["".join(c["delta"].get("content", "") for c in choices if c["index"] == n) for n in (0, 1)]
    assert (texts, [c["finish_reason"] for c in choices[-2:]]) == (["a", "bc"], ["stop", "length"])
    upstream.script = raw_stream(*pieces)
    assert "before the end" in sse_data(chat.post(stream=True, n=2).text)[-1]["error"]["message"]
    assert chat.post("anthropic", n=2).json()["error"]["param"] == "n"


def test_a_custom_tools_call_is_relayed(chat, upstream):
    call = {"index": 0, "id": "c1", "type": "custom", "custom": {"name": "note", "input": "toads"}}
    upstream.script = raw_stream(sse(chunk({"tool_calls": [call]})), sse(chunk(finish_reason="tool_calls")), DONE)
    _, called, last, _ = sse_data(chat.post(stream=True, tools=[{"type": "custom", "custom": {"name": "note"}}]).text)
    assert (called["choices"][0]["delta"], last["choices"][0]["finish_reason"]) == (
        {"tool_calls": [call]},
        "tool_calls",
    )


def test_a_refusal_keeps_the_providers_other_fields(chat, upstream):
    upstream.script = json_reply(
        {"error": {"message": "No call", "code": "tool_use_failed", "failed_generation": "x"}}, 400
    )
    assert chat.post("groq", tools=TOOLS).json()["error"]["failed_generation"] == "x"


def test_only_the_attachment_that_the_model_cannot_read_is_replaced(chat, upstream):
    upstream.script = play(Turn(("Fine.",)))
    notes = {"type": "base64", "media_type": "text/csv", "data": base64.b64encode(b"toads,7").decode()}
    content = [NOVEL, {"type": "document", "source": notes}]
    body = {"model": "anthropic", "max_tokens": 9, "messages": [{"role": "user", "content": content}]}
    chat.client.post("/v1/messages", json=body).raise_for_status()
    novel, text = upstream.seen[0].body["messages"][0]["content"]
    assert (novel, text["type"], "toads,7" in text["text"]) == (NOVEL, "text", True)


def test_audio_reaches_a_model_that_hears(chat):
    sound = {
        "type": "input_audio",
        "input_audio": {"data": base64.b64encode(b"RIFF1234WAVE").decode(), "format": "wav"},
    }
    assert chat.sent("gpt-audio", [{"role": "user", "content": [sound]}])["messages"][0]["content"] == [sound]


def test_a_fallback_of_another_protocol_gets_a_translation(chat, upstream, spare):
    upstream.script = json_reply(anthropic.error(401, "no"), 401)
    body = {"model": "claude-or-spare", "max_tokens": 9, "messages": HELLO, "tools": CLAUDE_TURN["tools"]}
    got = chat.client.post("/v1/messages", json=body)
    assert upstream.seen[0].body["tools"] == CLAUDE_TURN["tools"]
    assert [tool["function"]["name"] for tool in spare.seen[0].body["tools"]] == ["count"]
    assert (got.json()["content"][0]["text"], "web_search" in got.headers["x-natterjack-warning"]) == (
        "Hello there!",
        True,
    )


def test_warnings_that_the_headers_have_no_room_for_are_not_lost(chat, upstream):
    upstream.script = play(Turn(("Fine.",)))
    body = {"model": "openai", "input": "Hi", "tools": [{"type": f"novel_{n}"} for n in range(6)]}
    assert "2 more" in chat.client.post("/v1/responses", json=body).headers["x-natterjack-warning"]
    reply = chat.client.post("/v1/responses", json=body | {"stream": True})
    told = reply.headers["x-natterjack-warning"] + reply.text
    assert [told.count(f"'novel_{n}'") for n in range(6)] == [1] * 6


def test_a_background_response_warns_of_an_attachment_that_was_not_read(chat, upstream):
    upstream.script = play(Turn(("Fine.",)))
    file = {"type": "input_file", "filename": "toads.bin", "file_data": base64.b64encode(b"\0\xff\1").decode()}
    body = {"model": "openai", "input": [{"role": "user", "content": [file]}], "background": True, "stream": True}
    assert "toads.bin" in chat.client.post("/v1/responses", json=body).headers["x-natterjack-warning"]


def test_tokens_are_counted_by_a_provider_of_the_same_protocol(chat, upstream):
    upstream.script = json_reply({"input_tokens": 321})
    for path, body in (
        ("messages/count_tokens", {"model": "anthropic", "messages": HELLO}),
        ("responses/input_tokens", {"model": "gpt", "input": "Hi"}),
    ):
        assert chat.client.post(f"/v1/{path}", json=body).json()["input_tokens"] == 321
        assert upstream.seen[-1].request.path == f"/v1/{path}"
    upstream.script = json_reply({}, 404)
    assert chat.client.post(f"/v1/{path}", json=body).json()["estimated"] is True


def test_a_container_is_forwarded_only_for_the_user_who_got_it(chat, upstream, gateway):
    upstream.script = json_reply(anthropic.whole(Turn(("Hi",))) | {"container": {"id": "container_7"}})
    body = {"model": "anthropic", "max_tokens": 9, "messages": HELLO}
    chat.client.post("/v1/messages", json=body).raise_for_status()
    chat.client.post("/v1/messages", json=body | {"container": "container_7"}).raise_for_status()
    assert upstream.seen[1].body["container"] == "container_7"
    stranger = gateway.new_client()
    for field in (b'"container":"container_7"', b'"contain\\u0065r" :\n {"id":"container_7"}'):
        refused = stranger.post(
            "/v1/messages",
            content=b'{%b,"model":"anthropic","max_tokens":9,"messages":[{"role":"user","content":"Hi"}]}' % field,
        )
        assert (refused.status_code, "'container'" in refused.text, len(upstream.seen)) == (400, True, 2)


@pytest.mark.parametrize(
    ("fields", "param"),
    [
        ({"previous_response_id": "resp_other"}, "previous_response_id"),
        ({"conversation": {"id": "conv_1"}}, "conversation"),
        ({"prompt": {"id": "pmpt_1"}}, "prompt"),
        (
            {"tools": [{"type": "file_search", "vector_store_ids": ["vs_handbook", "vs_2"]}]},
            "tools[0].vector_store_ids",
        ),
        ({"input": [{"type": "item_reference", "id": "msg_other"}]}, "input[0]"),
        ({"input": [{"type": "image_generation_call", "id": "ig_other"}]}, "input[0]"),
        ({"input": [{"type": "image_generation_call", "id": "ig_other", "size": "auto"}]}, "input[0]"),
        ({"input": [{"type": "item_reference", "id": "msg_other", "role": "user"}]}, "input[0]"),
        (
            {"input": [{"type": "item_reference", "id": "rs_other"}, {"type": "reasoning", "id": "rs_other"}]},
            "input[0]",
        ),
        ({"type": "anthropic", "previous_response_id": "resp_other"}, "previous_response_id"),
        (
            {"input": [{"role": "user", "content": [{"type": "input_file", "file_id": "f"}]}]},
            "input[0].content[0].file_id",
        ),
    ],
)
def test_an_id_that_the_user_was_not_given_is_refused(chat, upstream, fields, param):
    reply = chat.client.post("/v1/responses", json={"model": "responses", "input": "Hi"} | fields)
    assert (reply.status_code, reply.json()["error"]["param"], upstream.seen) == (400, param, [])


def test_a_translation_passes_on_no_id_that_the_user_was_not_given(chat, upstream):
    body = {"model": "openai", "input": "Hi", "library_ids": ["lib_1"], "tools": [NOVEL | {"library_ids": ["lib_1"]}]}
    reply = chat.client.post("/v1/responses", json=body)
    assert (reply.status_code, upstream.seen) == (400, [])


def test_a_spoken_answer_is_recalled_only_for_the_user_who_got_it(chat, upstream, gateway):
    spoken = {"role": "assistant", "audio": {"id": "audio_7"}}
    upstream.script = json_reply({"choices": [{"message": spoken, "finish_reason": "stop"}]})
    chat.post().raise_for_status()
    body = {"model": "openai", "messages": [*HELLO, spoken, *HELLO]}
    clients = (chat.client, gateway.new_client())
    assert [client.post("/v1/chat/completions", json=body).status_code for client in clients] == [200, 400]


def test_anthropics_own_skills_are_public(chat, upstream):
    upstream.script = json_reply(anthropic.whole(Turn(("Hi",))))
    for kind, status in (("anthropic", 200), ("custom", 400)):
        container = {"skills": [{"type": kind, "skill_id": "xlsx"}]}
        body = {"model": "anthropic", "max_tokens": 9, "messages": HELLO, "container": container}
        assert chat.client.post("/v1/messages", json=body).status_code == status


@pytest.mark.parametrize("name", ["Model", "N", "Max_Completion_Tokens", "max_to\u212aens"])
def test_a_checked_field_cannot_be_repeated_in_other_letters(chat, upstream, name):
    reply = chat.post(**{name: 99})
    assert (reply.status_code, reply.json()["error"]["param"], upstream.seen) == (400, name, [])


def test_a_budget_allows_no_choices_under_another_name(gateway, upstream):
    body = {"model": "openai", "messages": HELLO, "n_cmpl": 8}
    reply = gateway.new_client(budget_eur=1).post("/v1/chat/completions", json=body)
    assert reply.json()["error"]["param"] == "n_cmpl"


@pytest.mark.parametrize("path", ["responses", "chat/completions"])
def test_a_budget_counts_text_that_is_only_forwarded(gateway, upstream, path):
    upstream.script = play(Turn(("Fine.",)))
    client, tool = gateway.new_client(budget_eur=0.002), {"type": "function", "name": "a"}

    def status(text):
        tools = [tool | {"description": text}, tool]
        messages = [
            *HELLO,
            {"role": "assistant", "content": "Hi", "reasoning_content": "Hm.", "reasoning": text},
            *HELLO,
        ]
        body = (
            {"model": "responses", "input": "Hi", "tools": tools}
            if path == "responses"
            else {"model": "openai", "messages": messages}
        )
        return client.post(f"/v1/{path}", json=body).status_code

    assert (status("Short."), status(LONG), len(upstream.seen)) == (200, 402, 1)


@pytest.mark.parametrize(
    "item", [NOVEL | {"content": ["a", [1]]}, {"type": "reasoning", "id": [1], "content": [{"text": "a"}]}]
)
def test_an_item_with_odd_values_is_left_for_the_provider_to_judge(chat, upstream, item):
    upstream.script = play(Turn(("Fine.",)))
    chat.client.post("/v1/responses", json={"model": "responses", "input": [item, *HELLO]}).raise_for_status()
    assert upstream.seen[0].body["input"][0] == item


def test_a_shared_id_passes_and_so_does_a_tools_own_argument(chat, upstream):
    upstream.script = play(Turn(("Fine.",)))
    tools = [{"type": "file_search", "vector_store_ids": ["vs_handbook"]}]
    chat.client.post("/v1/responses", json={"model": "responses", "input": "Hi", "tools": tools}).raise_for_status()
    use = {"type": "tool_use", "id": "t1", "name": "read", "input": {"file_id": "notes"}}
    result = {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "t1"}]}
    body = {
        "model": "anthropic",
        "max_tokens": 9,
        "messages": [*HELLO, {"role": "assistant", "content": [use]}, result],
    }
    chat.client.post("/v1/messages", json=body).raise_for_status()


def test_another_users_reasoning_is_not_looked_up(chat, upstream):
    upstream.script = play(Turn(("Fine.",)))
    items = [*HELLO, {"type": "reasoning", "id": "rs_other", "summary": []}, responses.message("Hi"), *HELLO]
    reply = chat.client.post("/v1/responses", json={"model": "responses", "input": items})
    assert [item.get("id") for item in upstream.seen[0].body["input"]] == [None] * 3
    assert "left out" in reply.headers["x-natterjack-warning"]


def test_encrypted_reasoning_goes_back_to_the_account_that_made_it(chat, upstream):
    upstream.script = play(Turn(("Fine.",), ("Hm.",)))
    first = chat.client.post("/v1/responses", json={"model": "two-accounts", "input": "Hi", "store": False})
    follow_up = {"model": "two-accounts", "input": [*HELLO, *first.json()["output"], *HELLO], "store": False}
    routes = {chat.client.post("/v1/responses", json=follow_up).headers["x-natterjack-route"] for _ in range(12)}
    assert routes == {first.headers["x-natterjack-route"]}
    assert upstream.seen[-1].body["input"][1]["type"] == "reasoning"


@pytest.mark.parametrize("path", ["chat/completions", "messages", "responses"])
def test_a_stream_is_added_up_for_a_client_that_wants_none(chat, upstream, path):
    upstream.script = play(Turn(("Let me ", "see."), ("Hm", "."), (Call("weather", {"city": "Bern"}),)))
    model = {"chat/completions": "openai", "messages": "anthropic"}.get(path, path)
    body = {"input": "Hi"} if path == "responses" else {"messages": HELLO, "max_tokens": 99}

    def output(name):
        reply = chat.client.post(f"/v1/{path}", json=body | {"model": name}).json()
        assert reply["usage"] and "estimated" not in reply["usage"]
        parts = reply.get("output") or reply.get("content") or [reply["choices"][0]["message"]]
        for part in [*parts, *parts[0].get("tool_calls", ())]:
            part.pop("index", None)
        return [part | {"id": None} for part in parts]

    assert output(f"streaming-{model}") == output(model)
    assert [bool(exchange.body.get("stream")) for exchange in upstream.seen] == [True, False]


LONG = "A toad runs. " * 2000
LONG_TURNS = {
    "chat/completions": {
        "messages": [*HELLO, {"role": "assistant", "content": "Hi"}, {"role": "user", "content": LONG}],
        "tools": TOOLS,
    },
    "messages": {
        "system": LONG,
        "messages": HELLO,
        "max_tokens": 99,
        "tools": [{"name": "weather", "description": "The weather.", "input_schema": {}}],
    },
    "responses": {"input": LONG, "tools": [{"type": "function", "name": "weather", "description": "The weather."}]},
}


@pytest.mark.parametrize("path", LONG_TURNS)
@pytest.mark.parametrize("model", ["openai", "anthropic", "responses", "gemini"])
def test_a_long_request_arrives_whole_though_it_travels_as_an_outline(chat, upstream, path, model):
    upstream.script = play(Turn(("Fine.",)))
    chat.client.post(f"/v1/{path}", json=LONG_TURNS[path] | {"model": model}).raise_for_status()
    assert (LONG.encode() in upstream.seen[0].raw, b"The weather." in upstream.seen[0].raw) == (True, True)


def test_a_long_request_is_estimated_whole_when_the_provider_reports_no_usage(chat):
    assert chat.of(*said("a"), STOP, **LONG_TURNS["chat/completions"]).usage["prompt_tokens"] > 6000


@pytest.mark.parametrize("path", ["messages", "responses"])
def test_a_server_that_ignores_stream_loses_no_part_without_a_warning(chat, upstream, path):
    reply = (anthropic if path == "messages" else responses).whole(Turn(("Toads.",)))
    (reply.get("content") or reply["output"]).append(NOVEL)
    upstream.script = json_reply(reply)
    body = (
        {"model": "anthropic", "messages": HELLO, "max_tokens": 9}
        if path == "messages"
        else {"model": path, "input": "Hi"}
    )
    got = chat.client.post(f"/v1/{path}", json=body | {"stream": True})
    assert ("Toads." in got.text, "did not stream" in got.headers["x-natterjack-warning"]) == (True, True)
