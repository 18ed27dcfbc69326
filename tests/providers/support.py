import json
from dataclasses import dataclass, field

from tests.harness.processes import free_port
from tests.harness.provider import chunk, raw_stream, sse
from tests.harness.stack import sse_data

KEY = "sk-upstream-0123456789abcdef"
HELLO = [{"role": "user", "content": "Hello"}]
WEATHER = {"name": "weather", "description": "The weather.", "parameters": {"type": "object", "properties": {}}}
TOOLS = [{"type": "function", "function": WEATHER}]
PNG = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
STOP = sse(chunk(finish_reason="stop"))
DONE = sse("[DONE]")
PRESETS = ("azure", "deepseek", "groq", "mistral", "openrouter", "xai", "vllm")
MODELS = {
    "openai": "openai/model-a",
    "anthropic": "anthropic/claude-haiku-4-5",
    "claude-5": "anthropic/claude-opus-5",
    "gemini": "gemini/gemini-3.5-flash",
    "gemini-2": "gemini/gemini-2.5-flash",
    "ollama": "ollama/qwen3:8b",
    "responses": "responses/model-a",
    "gpt-5-6": "official/gpt-5.6-sol",
    "gpt-audio": "official/gpt-audio",
    "gpt-4-1": "official/gpt-4.1",
    "mistral-small": "mistral/mistral-small-latest",
    "gpt": "official/gpt-4o",
    "gpt-5": "openai/gpt-5",
    "devstral": "openai/Devstral-Small",
    "impatient": "impatient/model-a",
    "down": "down/model-a",
    "deaf": "deaf/model-a",
    **{name: f"{name}/model-a" for name in PRESETS},
}
STREAMING = ("streaming-openai", "streaming-anthropic", "streaming-responses")
# What a route refuses is remembered, so each test of that has its own.
LEARNERS = {
    "old-proxy": "official/old-proxy",
    "deployment": "azure/deployment",
    "picky": "openai/picky",
    "few-efforts": "openai/few-efforts",
    "cerebras": "openai/cerebras",
    "seen-reasoning": "openai/seen-reasoning",
    "azure-deepseek": "azure/DeepSeek-V4",
    "strict-mistral": "mistral/strict",
    "forgetful": "responses/forgetful",
    "shared-claude": "anthropic/shared-claude",
    "shared-gpt": "official/shared-gpt",
    "shared-chat": "openai/shared-chat",
    "no-compaction": "official/no-compaction",
}
# A route's failures are remembered, so each test of fallbacks has its own.
FALLBACKS = ("status", "in-200", "sent", "fault", "cooling", "slow", "limited", "whole")


def config_for(upstream, spare, deaf_port):
    def provider(name, url=f"{upstream.url}/v1", **more):
        fields = {"base_url": url, "api_key": KEY, "discover": False, **more}
        return f"[providers.{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in fields.items())

    def model(name, *routes, **more):
        fields = {"routes": routes, "input_price": 1, "cached_input_price": 0.1, "output_price": 2, **more}
        return f"[models.{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in fields.items())

    return "".join(
        [
            "[chat]\nretries = 1\nconnect_seconds = 2\nmax_retry_wait_seconds = 2\ncooldown_seconds = 2\n",
            provider("openai", prefill=True),
            provider("official", preset="openai"),
            provider("impatient", first_token_seconds=1.5, silence_seconds=1.5),
            provider("responses", protocol="responses", shared_ids=["vs_handbook*"]),
            provider("flaky"),
            provider("spare", f"{spare.url}/v1"),
            provider("deaf", f"https://127.0.0.1:{deaf_port}/v1"),
            provider("down", f"http://127.0.0.1:{free_port()}/v1"),
            *(provider(kind, upstream.url, kind=kind, prefill=True) for kind in ("anthropic", "gemini", "ollama")),
            *(provider(name, preset=name, prefill=True) for name in PRESETS),
            *(model(name, route) for name, route in MODELS.items()),
            *(model(name, f"flaky/{name}", "spare/model-b") for name in FALLBACKS if name != "slow"),
            model("claude-or-spare", "anthropic/claude-or-spare", "spare/model-b"),
            model("two-accounts", "official/model-a", "responses/model-a", weights=[1, 1]),
            provider("streaming-openai", always_stream=True),
            provider("streaming-anthropic", upstream.url, kind="anthropic", always_stream=True),
            provider("streaming-responses", protocol="responses", always_stream=True),
            *(model(name, f"{name}/model-a") for name in STREAMING),
            *(model(name, route) for name, route in LEARNERS.items()),
            model("slow", "impatient/slow", "spare/model-b"),
            model("mixed", "ollama/qwen3:8b", "spare/model-b"),
            model("weighted", "openai/heavy", "openai/light", "spare/model-b", weights=[3, 1]),
            '[providers.here]\nkind = "local"\n',
            model("tiny", "here/starter"),
            model("short", "openai/short", max_output_tokens=100),
            *(
                model(f"embed-{n}", f"{n}/embedder", task="embedding")
                for n in ("openai", "gemini", "ollama", "mistral")
            ),
        ]
    )


@dataclass
class Streamed:
    """A streamed chat completion, gathered as a strict client would."""

    chunks: list
    route: str
    text: str = ""
    reasoning: str = ""
    calls: list = field(default_factory=list)
    blocks: list = field(default_factory=list)
    finish_reason: str | None = None
    usage: dict | None = None
    error: dict | None = None

    def __post_init__(self):
        for piece in self.chunks:
            if piece != "[DONE]":
                self.error, self.usage = piece.get("error"), piece.get("usage") or self.usage
                if self.usage:
                    self.usage.pop("cost_eur", None)  # only a stream has it, and tests/money checks it
                for choice in piece.get("choices", ()):
                    self.finish_reason = choice["finish_reason"]
                    self._add(choice["delta"])
        assert (self.chunks[-1] == "[DONE]") == (self.error is None) == (self.finish_reason is not None)

    def _add(self, delta):
        self.text += delta.get("content") or ""
        self.reasoning += delta.get("reasoning_content") or ""
        self.blocks += delta.get("thinking_blocks", ())
        for call in delta.get("tool_calls", ()):
            call = dict(call)
            index = call.pop("index")
            if "id" in call:
                assert index == len(self.calls)
                self.calls.append(call | {"function": dict(call["function"])})
            else:
                self.calls[index]["function"]["arguments"] += call.pop("function", {}).get("arguments", "")
                self.calls[index] |= call

    @property
    def called(self):
        return [(call["function"]["name"], json.loads(call["function"]["arguments"])) for call in self.calls]

    @property
    def tokens(self):
        return self.usage["prompt_tokens"], self.usage["completion_tokens"]


class Chat:
    def __init__(self, client, upstream):
        self.client = client
        self.upstream = upstream

    def post(self, model="openai", messages=HELLO, **options):
        return self.client.post("/v1/chat/completions", json={"model": model, "messages": messages, **options})

    def stream(self, model="openai", messages=HELLO, **options):
        reply = self.post(model, messages, stream=True, stream_options={"include_usage": True}, **options)
        assert reply.status_code == 200, reply.text
        return Streamed(sse_data(reply.text), reply.headers["x-natterjack-route"])

    def of(self, *pieces, model="openai", **options):
        """What a client gets when the provider sends these bytes."""
        kind = "application/x-ndjson" if model == "ollama" else "text/event-stream"
        self.upstream.script = raw_stream(*pieces, content_type=kind)
        return self.stream(model, **options)

    def sent(self, model="openai", messages=HELLO, **options):
        """The body that the provider gets."""
        reply = self.post(model, messages, **options)
        assert reply.status_code == 200, reply.text
        return self.upstream.seen[-1].body


def said(*texts):
    return [sse(chunk({"content": text})) for text in texts]


def call_delta(arguments=None, name=None, **fields):
    function = {key: value for key, value in (("name", name), ("arguments", arguments)) if value is not None}
    return sse(chunk({"tool_calls": [fields | ({"function": function} if function else {})]}))


def tool_turn(call_id="call_1", **assistant):
    call = {"id": call_id, "type": "function", "function": {"name": "weather", "arguments": '{"city":"Bern"}'}}
    asked = {"role": "assistant", "content": None, "tool_calls": [call], **assistant}
    return [*HELLO, asked, {"role": "tool", "tool_call_id": call_id, "content": "Sunny"}]
