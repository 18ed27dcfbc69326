"""Loopback stand-ins for the services behind nine presets, written from their SDKs, documents and reported errors."""

from dataclasses import dataclass, field
from itertools import pairwise
from urllib.parse import urlsplit

from aiohttp import web

from natterjack_runtime.settings.presets import PRESET_URLS
from tests.harness.protocols import openai
from tests.harness.protocols.turn import Refused, require
from tests.harness.provider import chunk, sse

KEY = "preset-api-key"
USAGE = {"prompt_tokens": 1000, "completion_tokens": 100, "total_tokens": 1100}
_EVERYWHERE = "model messages stream stream_options max_tokens temperature top_p stop seed tools tool_choice"
_EVERYWHERE += " response_format reasoning_effort frequency_penalty presence_penalty"
_IN_A_MESSAGE = {"role", "content", "tool_calls", "tool_call_id"}


def _wrapped(message):
    return {"error": {"message": message, "type": "invalid_request_error"}}


def _cerebras(body):
    require(
        body.get("reasoning_effort") in (None, "none", "low", "medium", "high", "max"), "reasoning_effort: should be"
    )


def _together(body):
    require(body.get("reasoning_effort") != "none", "Input validation error")


def _fireworks(body):
    require(
        body.get("stream") or body.get("max_tokens", 0) <= 4096, "Requests with max_tokens > 4096 must have stream=true"
    )
    require(body.get("reasoning_effort") != "none", "Invalid reasoning effort: none")


def _perplexity(body):
    said = "After the (optional) system message(s), user or tool message(s) should alternate with assistant message(s)."
    require(all(one["role"] != other["role"] for one, other in pairwise(body["messages"])), said)
    require(isinstance(body.get("tool_choice", ""), str), "tool_choice: Input should be 'none', 'auto' or 'required'")


def _cohere(body):
    require(body.get("reasoning_effort") in (None, "none", "high"), "reasoning_effort is not supported at that level")


def _moonshot(body):
    require(body.get("temperature", 1) == 1, "invalid temperature: only 1 is allowed for this model")
    for message in body["messages"]:
        said = "thinking is enabled but reasoning_content is missing in assistant tool call message"
        require("tool_calls" not in message or "reasoning_content" in message, said)


def _lmstudio(body):
    said = "Invalid tool_choice type: 'object'. Supported string values: none, auto, required"
    require(isinstance(body.get("tool_choice", ""), str), said)
    kind = body.get("response_format", {}).get("type")
    require(kind != "json_object", "'response_format.type' must be 'json_schema' or 'text'")


@dataclass
class Service:
    root: str
    overflow: str
    model: str = "some-model"
    check: object = lambda _: None
    only: str | None = None  # its other fields, when it refuses any that it does not know
    reasoning: str = "reasoning_content"
    error: object = _wrapped
    status: int = 400
    ending: dict = field(default_factory=lambda: {"finish_reason": "stop"})
    embeddings: str = "/embeddings"


SERVICES = {
    "cerebras": Service(
        "/v1",
        "Please reduce the length of the messages or completion.",
        check=_cerebras,
        only="max_completion_tokens parallel_tool_calls user service_tier prompt_cache_key",
        reasoning="reasoning",
        error=lambda message: _wrapped(message)["error"],
    ),
    "together": Service(
        "/v1",
        "Input validation error: `inputs` tokens + `max_new_tokens` must be <= 8193.",
        check=_together,
        reasoning="reasoning",
        status=422,
        ending={"finish_reason": "eos"},
    ),
    "fireworks": Service(
        "/inference/v1",
        "The prompt is too long: 200000, model maximum context length: 131071",
        check=_fireworks,
        only="max_completion_tokens parallel_tool_calls user metadata prompt_cache_key service_tier thinking top_k",
    ),
    "perplexity": Service("", "Messages have too many tokens.", check=_perplexity, embeddings="/v1/embeddings"),
    "cohere": Service(
        "/compatibility/v1",
        "too many tokens: size limit exceeded by 1000 tokens",
        "command-a-reasoning-08-2025",
        _cohere,
        only="max_completion_tokens",
        error=lambda message: {"id": "1", "message": message},
        status=422,
    ),
    "huggingface": Service("/v1", "This model's maximum context length is 8192 tokens.", error=lambda m: {"error": m}),
    "moonshot": Service(
        "/v1",
        "Invalid request: Your request exceeded model token limit: 262144",
        check=_moonshot,
        ending={"finish_reason": "stop", "usage": USAGE},
    ),
    "zai": Service(
        "/api/paas/v4", "Prompt exceeds max length", error=lambda m: {"error": {"code": "1261", "message": m}}
    ),
    "lmstudio": Service(
        "/v1",
        "The number of tokens to keep from the initial prompt is greater than the context length.",
        check=_lmstudio,
        error=lambda message: {"error": message},
    ),
}
MODELS = "".join(f'[models.{name}]\nmatch = ["{name}/*"]\nroutes = ["{name}/*"]\n' for name in SERVICES)
MODELS += "".join(
    f'[models.{name}-vectors]\ntask = "embedding"\nroutes = ["{name}/embedder"]\n' for name in ("cohere", "perplexity")
)


def providers(url):
    """Each preset's own path, at a loopback host."""
    addresses = {name: f"{url}/{name}{urlsplit(PRESET_URLS[name]).path}" for name in SERVICES}
    return "\n".join(
        f'{name} = {{ preset = "{name}", base_url = "{address}", api_key = "{KEY}", discover = false }}'
        for name, address in addresses.items()
    )


def _check(service, exchange):
    body = exchange.body
    if service.only is not None:
        for name in body.keys() - {*_EVERYWHERE.split(), *service.only.split()}:
            raise Refused(f"Extra inputs are not permitted, field: {name}")
        require(b"cache_control" not in exchange.raw, "Extra inputs are not permitted, field: cache_control")
        require(
            all(m.keys() <= {*_IN_A_MESSAGE, service.reasoning} for m in body["messages"]), "a message is malformed"
        )
    openai.check(exchange)
    service.check(body)


async def serve(exchange):
    name, _, path = exchange.request.path[1:].partition("/")
    service, body = SERVICES[name], exchange.body
    if exchange.headers.get("Authorization") != f"Bearer {KEY}":
        return web.json_response(service.error("Invalid API key."), status=401)
    if f"/{path}" == service.root + service.embeddings and (service.only is None or "user" not in body):
        return web.json_response({"data": [{"embedding": [0.5, 1]}], "usage": {"prompt_tokens": 2}})
    if f"/{path}" != f"{service.root}/chat/completions":
        return web.json_response(service.error("Not found."), status=404)
    try:
        if body["model"] == "small" and name == "lmstudio":
            error = {"error": {"message": service.overflow}, "message": service.overflow}
            return web.Response(body=b"event: error\n" + sse(error), content_type="text/event-stream")
        require(body["model"] != "small", service.overflow)
        _check(service, exchange)
    except Refused as refused:
        return web.json_response(service.error(str(refused)), status=service.status)
    message = {"role": "assistant", service.reasoning: "Hm.", "content": "Hello"}
    if not body.get("stream"):
        choice = {"index": 0, "message": message, "finish_reason": service.ending["finish_reason"]}
        return web.json_response({"choices": [choice], "usage": USAGE})
    last = {"choices": [{"index": 0, "delta": {}} | service.ending]}
    last |= {} if "usage" in service.ending else {"usage": USAGE}
    return web.Response(body=sse(chunk(message)) + sse(last) + sse("[DONE]"), content_type="text/event-stream")
