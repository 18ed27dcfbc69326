"""What each provider is asked, and what a route can't honour."""

import base64
import io

import pytest
from reportlab.pdfgen.canvas import Canvas

from tests.harness.processes import wait_until
from tests.harness.protocols import Turn, play
from tests.harness.provider import json_reply
from tests.providers.support import HELLO, KEY, PNG, PRESETS, TOOLS, WEATHER, tool_turn

SCHEMA = {"type": "object", "properties": {"n": {"type": "integer"}}, "additionalProperties": False}
OPTIONS = {
    "messages": [{"role": "developer", "content": "Be brief."}, *HELLO],
    "max_tokens": 50,
    "temperature": 0.5,
    "stop": "END",
    "tools": TOOLS,
    "response_format": {"type": "json_schema", "json_schema": {"name": "a", "schema": SCHEMA}},
    "user": "ada",
    "logprobs": False,
}
NAMED = {"type": "function", "function": {"name": "weather"}}


@pytest.fixture(autouse=True)
def answers(upstream):
    upstream.script = play(Turn(("Fine.",)))


def test_anthropics_body(chat, upstream):
    assert chat.sent("anthropic", **OPTIONS, tool_choice=NAMED, parallel_tool_calls=False) == {
        "model": "claude-haiku-4-5",
        "system": [{"type": "text", "text": "Be brief."}],
        "messages": [{"role": "user", "content": [{"type": "text", "text": "Hello"}]}],
        "max_tokens": 50,
        "temperature": 0.5,
        "stop_sequences": ["END"],
        "tools": [{"name": "weather", "description": "The weather.", "input_schema": WEATHER["parameters"]}],
        "tool_choice": {"type": "tool", "name": "weather", "disable_parallel_tool_use": True},
        "output_config": {"format": {"type": "json_schema", "schema": SCHEMA}},
        "metadata": {"user_id": "ada"},
    }
    assert upstream.seen[0].headers["x-api-key"] == KEY


def test_geminis_body(chat, upstream):
    function = {"name": "weather", "description": "The weather.", "parametersJsonSchema": WEATHER["parameters"]}
    assert chat.sent("gemini", **OPTIONS, tool_choice=NAMED) == {
        "systemInstruction": {"parts": [{"text": "Be brief."}]},
        "contents": [{"role": "user", "parts": [{"text": "Hello"}]}],
        "tools": [{"functionDeclarations": [function]}],
        "toolConfig": {"functionCallingConfig": {"mode": "ANY", "allowedFunctionNames": ["weather"]}},
        "generationConfig": {
            "maxOutputTokens": 50,
            "temperature": 0.5,
            "stopSequences": ["END"],
            "responseMimeType": "application/json",
            "responseJsonSchema": SCHEMA,
        },
    }
    assert upstream.seen[0].request.path_qs == "/v1beta/models/gemini-3.5-flash:generateContent"
    assert upstream.seen[0].headers["x-goog-api-key"] == KEY


def test_a_clients_false_value_arrives_or_gets_a_warning(chat):
    reply = chat.post("ollama", shift=False, truncate=True, include_reasoning=False, logprobs=False)
    assert {"shift": False, "truncate": True}.items() <= chat.upstream.seen[-1].body.items()
    assert reply.headers.get_list("x-natterjack-warning") == [
        "This model's provider has no 'include_reasoning' to turn off, so it was left out."
    ]


def test_ollamas_body(chat):
    assert chat.sent("ollama", **OPTIONS, options={"num_ctx": 4096, "num_predict": 9999}) == {
        "truncate": False,
        "model": "qwen3:8b",
        "messages": [{"role": "system", "content": "Be brief."}, *HELLO],
        "stream": False,
        "tools": TOOLS,
        "format": SCHEMA,
        "options": {"num_ctx": 4096, "num_predict": 50, "temperature": 0.5, "stop": ["END"]},
    }


@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset_answers_with_its_own_habits(chat, upstream, preset):
    assert chat.stream(preset, seed=7, user="ada").text == "Fine."
    body, headers = upstream.seen[0].body, upstream.seen[0].headers
    assert body["random_seed" if preset == "mistral" else "seed"] == 7
    assert ("stream_options" in body) == (preset != "mistral")
    assert ("user" in body) == (preset not in ("mistral", "groq"))
    assert headers["api-key"] == KEY if preset == "azure" else headers["Authorization"] == f"Bearer {KEY}"


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("anthropic", {"thinking": {"type": "enabled", "budget_tokens": 2000}}),
        ("claude-5", {"thinking": {"type": "adaptive", "display": "summarized"}, "output_config": {"effort": "low"}}),
        ("gemini-2", {"thinkingConfig": {"thinkingBudget": 2000, "includeThoughts": True}}),
        ("ollama", {"think": True}),
        ("gpt-5", {"reasoning_effort": "low"}),
        ("openrouter", {"reasoning": {"max_tokens": 2000}}),
        ("deepseek", {"thinking": {"type": "enabled"}}),
        ("vllm", {"chat_template_kwargs": {"enable_thinking": True}}),
    ],
)
def test_a_thinking_budget_in_each_providers_terms(chat, upstream, model, expected):
    body = {"model": model, "messages": HELLO, "max_tokens": 4000}
    chat.client.post("/v1/messages", json=body | {"thinking": {"type": "enabled", "budget_tokens": 2000}})
    sent = upstream.seen[0].body
    assert expected.items() <= sent.get("generationConfig", sent).items()


def test_an_effort_in_each_providers_terms(chat):
    def config(model):
        return chat.sent(model, reasoning_effort="high")["generationConfig"]["thinkingConfig"]

    assert (config("gemini")["thinkingLevel"], config("gemini-2")["thinkingBudget"]) == ("HIGH", 16384)
    assert chat.sent("claude-5", reasoning_effort="high")["output_config"] == {"effort": "high"}
    assert chat.sent("anthropic", reasoning_effort="high")["thinking"]["budget_tokens"] == 16384
    assert chat.sent("anthropic", reasoning_effort="high", max_tokens=4000)["thinking"]["budget_tokens"] == 3000
    assert chat.sent("ollama", reasoning_effort="none")["think"] is False


@pytest.mark.parametrize(
    ("model", "marker"),
    [("anthropic", "document"), ("gemini", "inlineData"), ("gpt", "file_data"), ("mistral", "document_url")],
)
def test_a_pdf_goes_as_it_is_to_those_that_read_it(chat, model, marker):
    canvas = Canvas(file := io.BytesIO())
    canvas.drawString(72, 720, "A page.")
    canvas.save()
    data = base64.b64encode(file.getvalue()).decode()
    part = {"type": "file", "file": {"filename": "a.pdf", "file_data": f"data:application/pdf;base64,{data}"}}
    sent = str(chat.sent(model, [{"role": "user", "content": [part]}]))
    assert marker in sent and data in sent


@pytest.mark.parametrize("kind", ["openai", "anthropic", "gemini", "ollama"])
def test_a_tools_picture_reaches_the_model(chat, kind):
    history = tool_turn()
    history[-1]["content"] = [{"type": "image_url", "image_url": {"url": f"data:image/png;base64,{PNG}"}}]
    assert PNG in str(chat.sent(kind, history, tools=TOOLS))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("anthropic", {"seed": 1}),
        ("anthropic", {"logit_bias": {"1": 5}}),
        ("anthropic", {"reasoning_effort": "low", "max_tokens": 100}),
        ("gemini", {"logprobs": True}),
        ("gemini-2", {"reasoning_effort": "utmost"}),
        ("ollama", {"tool_choice": "required", "tools": TOOLS}),
        ("gpt", {"top_k": 5}),
        ("tiny", {"tool_choice": NAMED, "tools": TOOLS}),
    ],
)
def test_what_a_route_cannot_honour_is_a_400_that_names_it(chat, upstream, model, options):
    reply, name = chat.post(model, **options), next(iter(options))
    assert (reply.status_code, reply.json()["error"]["param"], upstream.seen) == (400, name, [])
    assert name in reply.json()["error"]["message"]


def test_turning_thinking_off_is_no_error_for_a_model_that_has_none(chat, upstream):
    refusal = json_reply({"error": {"message": "Unrecognized request argument supplied: reasoning_effort"}}, 400)
    fine = upstream.script
    upstream.script = lambda exchange: (refusal if "reasoning_effort" in exchange.body else fine)(exchange)
    body = {"model": "gpt", "messages": HELLO, "max_tokens": 50, "thinking": {"type": "disabled"}}
    reply = chat.client.post("/v1/messages", json=body)
    assert reply.status_code == 200
    assert "thinking_budget" in reply.headers["x-natterjack-warning"]
    assert "reasoning_effort" in chat.post("gpt", reasoning_effort="high").headers["x-natterjack-warning"]


def test_an_app_that_always_sends_an_option_does_without_it(chat, upstream):
    refusal = json_reply({"error": {"message": "`temperature` is deprecated for this model."}}, 400)
    fine = upstream.script
    upstream.script = lambda exchange: (refusal if "temperature" in exchange.body else fine)(exchange)
    reply = chat.client.post("/v1/ai/chat", data={"message": "Hello", "model_id": "claude-5", "temperature": "0.7"})
    assert "Fine." in reply.text
    assert "temperature" in reply.headers["x-natterjack-warning"]
    assert "temperature" in chat.post("claude-5", temperature=0.7).headers["x-natterjack-warning"]


def test_a_limit_above_the_models_own_is_lowered(chat):
    assert chat.sent("short", max_tokens=5000)["max_tokens"] == 100


@pytest.mark.parametrize("kind", ["openai", "anthropic", "gemini"])
def test_cached_tokens_have_their_own_price(gateway, upstream, kind):
    key = gateway.new_key()
    gateway.openai(key["key"]).chat.completions.create(model=kind, messages=HELLO)
    (row,) = wait_until(lambda: gateway.sql("select * from usage_records where key_id = ?", key["id"]))
    assert (row["cached_tokens"], row["estimated"], row["cost"]) == (8, 0, 12 * 1000 + 8 * 100 + 7 * 2000)


def test_reasoning_that_only_the_total_counts_is_output(chat, upstream):
    usage = {"prompt_tokens": 32, "completion_tokens": 9, "total_tokens": 135}
    upstream.script = json_reply({"choices": [{"message": {"content": "a"}}], "usage": usage})
    assert chat.post("xai").json()["usage"]["completion_tokens"] == 103


@pytest.mark.parametrize(
    ("reply", "outcome"),
    [
        ({"promptFeedback": {"blockReason": "SAFETY"}}, '"content_filter"'),
        ({"candidates": [{"finishReason": "MAX_TOKENS"}]}, '"length"'),
        ({"candidates": [{"finishReason": "MALFORMED_FUNCTION_CALL"}]}, "ended with MALFORMED_FUNCTION_CALL"),
    ],
)
def test_geminis_other_endings(chat, upstream, reply, outcome):
    upstream.script = json_reply(reply)
    assert outcome in chat.post("gemini").text
