"""Loopback stand-ins for the three clouds and their credential services."""

import base64
import hashlib
import hmac
import itertools
import json
import re
import time
import zlib
from datetime import UTC, datetime
from urllib.parse import quote

from aiohttp import web

from tests.harness.provider import openai_answer
from tests.providers.support import PNG

SECRET = "secret-of-the-role"
SONNET = "anthropic.claude-sonnet-4-5-20250929-v1:0"
PROFILE_ARN = "arn:aws:bedrock:eu-central-1:123456789012:application-inference-profile/abc"
USAGE = {"inputTokens": 1000, "outputTokens": 100}
CLAUDE_USAGE = {"input_tokens": 1000, "output_tokens": 100}


def frame(kind, payload, message_type="event"):
    headers = b"".join(
        bytes([len(name)]) + name.encode() + b"\x07" + len(value).to_bytes(2) + value.encode()
        for name, value in ((f":{message_type}-type", kind), (":message-type", message_type))
    )
    body = json.dumps(payload).encode()
    prelude = (16 + len(headers) + len(body)).to_bytes(4) + len(headers).to_bytes(4)
    message = prelude + zlib.crc32(prelude).to_bytes(4) + headers + body
    return message + zlib.crc32(message).to_bytes(4)


def delta(index=0, **change):
    return frame("contentBlockDelta", {"contentBlockIndex": index, "delta": change})


def ending(reason="end_turn"):
    return frame("messageStop", {"stopReason": reason}) + frame("metadata", {"usage": USAGE})


def event_stream(data):
    async def script(_):
        return web.Response(body=data, content_type="application/vnd.amazon.eventstream")

    return script


def is_signed(exchange):
    """Signature Version 4, worked out from AWS's description and not with its library."""
    found = re.match(
        r"AWS4-HMAC-SHA256 Credential=\w+/(\S+), SignedHeaders=(\S+), Signature=(\w+)",
        exchange.headers["Authorization"],
    )
    scope, names, signature = found.groups()
    lines = "".join(f"{name}:{exchange.headers[name]}\n" for name in names.split(";"))
    canonical = ["POST", quote(exchange.request.raw_path), "", lines, names, hashlib.sha256(exchange.raw).hexdigest()]
    digest = hashlib.sha256("\n".join(canonical).encode()).hexdigest()
    key = f"AWS4{SECRET}".encode()
    for step in (*scope.split("/"), f"AWS4-HMAC-SHA256\n{exchange.headers['X-Amz-Date']}\n{scope}\n{digest}"):
        key = hmac.digest(key, step.encode(), "sha256")
    return scope.endswith("/eu-central-1/bedrock/aws4_request") and key.hex() == signature


async def cloud(exchange):
    path = exchange.request.path
    if exchange.headers.get("Authorization", "").startswith("AWS4") and not is_signed(exchange):
        return web.json_response({"message": "The request signature we calculated does not match."}, status=403)
    if path.endswith("/converse"):
        output = {"message": {"role": "assistant", "content": [{"text": "Hello"}]}}
        tier = {"serviceTier": exchange.body.get("serviceTier")}
        return web.json_response({"output": output, "stopReason": "end_turn", "usage": USAGE} | tier)
    if path.endswith(":generateContent"):
        candidate = {"content": {"parts": [{"text": "Hello"}]}, "finishReason": "STOP"}
        usage = {"promptTokenCount": 1000, "candidatesTokenCount": 100}
        return web.json_response({"candidates": [candidate], "usageMetadata": usage})
    if path.endswith(":predict"):
        made = [
            {"values": [len(one["content"])], "statistics": {"token_count": 2}} for one in exchange.body["instances"]
        ]
        return web.json_response({"predictions": [{"embeddings": one} for one in made]})
    if "count-tokens" in path:
        return web.json_response({"inputTokens": 11} if path.startswith(f"/model/{SONNET}") else {"input_tokens": 12})
    if "/images/" in path:
        return web.json_response({"data": [{"b64_json": PNG}]})
    if "titan" in path:
        return web.json_response({"embedding": [len(exchange.body["inputText"]), 0], "inputTextTokenCount": 2})
    return await (_claude if "claude" in path else openai_answer())(exchange)


async def _claude(exchange):
    body, path = exchange.body, exchange.request.path
    on_bedrock = path.startswith("/model/")
    version = "bedrock-2023-05-31" if on_bedrock else "vertex-2023-10-16"
    if body.get("anthropic_version") != version or "model" in body or (on_bedrock and "stream" in body):
        return web.json_response({"message": "Malformed input request."}, status=400)
    if "made-up-2030-01-01" in body.get("anthropic_beta", ()):
        return web.json_response({"message": "The model returned the following errors: invalid beta flag"}, status=400)
    if "made-up" in exchange.headers.get("anthropic-beta", ""):
        said = "Unexpected value(s) `made-up-2030-01-01` for the `anthropic-beta` header."
        return web.json_response({"type": "error", "error": {"message": said}}, status=400)
    message = {"id": "msg_1", "type": "message", "role": "assistant", "model": "claude-sonnet-4-5-20250929"}
    block = {"type": "text", "text": "Hello"}
    if "stream" not in path:
        return web.json_response(message | {"content": [block], "stop_reason": "end_turn", "usage": CLAUDE_USAGE})
    events = [
        {"type": "message_start", "message": message | {"content": [], "usage": CLAUDE_USAGE}},
        {"type": "content_block_start", "index": 0, "content_block": block | {"text": "", "new_field": 1}},
        {"type": "content_block_delta", "index": 0, "delta": block | {"type": "text_delta"}},
        {"type": "content_block_stop", "index": 0},
        {"type": "message_delta", "delta": {"stop_reason": "end_turn"}, "usage": CLAUDE_USAGE},
        {"type": "message_stop"},
    ]
    if not on_bedrock:
        text = "".join(f"event: {event['type']}\ndata: {json.dumps(event)}\n\n" for event in events)
        return web.Response(text=text, content_type="text/event-stream")
    chunks = (frame("chunk", {"bytes": base64.b64encode(json.dumps(event).encode()).decode()}) for event in events)
    return await event_stream(b"".join(chunks))(exchange)


_issued = itertools.count()


async def credentials(exchange):
    """Each answer is a new credential. AWS's is so near its end that it is renewed at once."""
    number, path = next(_issued), exchange.request.path
    if path == "/aws":
        end = datetime.fromtimestamp(time.time() + 30, UTC).isoformat()
        keys = {"AccessKeyId": f"ROLE{number}", "SecretAccessKey": SECRET, "Token": "session-token"}
        return web.json_response(keys | {"Expiration": end})
    if path in ("/google", "/azure"):
        life = {"expires_in": 3600} if path == "/google" else {"expires_on": int(time.time()) + 3600}
        return web.json_response({"access_token": f"{path[1:]}-token-{number}", "token_type": "Bearer"} | life)
    return web.json_response({"error": "invalid_grant"}, status=400)
