"""Official SDKs that check every reply against their own types, and scripts that several modules use."""

import base64

import anthropic
import openai

from tests.harness.provider import chunk, json_reply, raw_stream, sse

HELLO = [{"role": "user", "content": "Hello"}]
CITY = {"type": "object", "properties": {"city": {"type": "string"}}, "required": ["city"]}
PICTURE = base64.b64encode(b"\x89PNG\r\n\x1a\n not much of one").decode()
USAGE = {
    "prompt_tokens": 100,
    "completion_tokens": 20,
    "total_tokens": 120,
    "prompt_tokens_details": {"cached_tokens": 60},
    "completion_tokens_details": {"reasoning_tokens": 5},
}


def anthropic_client(gateway, key=None):
    key = key or gateway.new_key()["key"]
    return anthropic.Anthropic(base_url=gateway.url, api_key=key, max_retries=0, _strict_response_validation=True)


def openai_client(gateway, key=None):
    key = key or gateway.new_key()["key"]
    return openai.OpenAI(base_url=f"{gateway.url}/v1", api_key=key, max_retries=0, _strict_response_validation=True)


def call(call_id, arguments, signature=None):
    signed = {"extra_content": {"google": {"thought_signature": signature}}} if signature else {}
    return {"id": call_id, "type": "function", "function": {"name": "weather", "arguments": arguments}, **signed}


def says(finish_reason="stop", **message):
    """This message, whole or as one delta for each field."""

    async def script(exchange):
        if not exchange.body.get("stream"):
            choice = {"index": 0, "message": {"role": "assistant", **message}, "finish_reason": finish_reason}
            return await json_reply({"id": "c1", "choices": [choice], "usage": USAGE})(exchange)
        deltas = [{name: value} for name, value in message.items() if name != "tool_calls"]
        deltas += [{"tool_calls": [{"index": n, **made}]} for n, made in enumerate(message.get("tool_calls", ()))]
        last = sse(chunk(finish_reason=finish_reason, usage=USAGE)) + sse("[DONE]")
        return await raw_stream(*(sse(chunk(delta)) for delta in deltas), last)(exchange)

    return script
