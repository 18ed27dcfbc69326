"""Stand-ins for remote providers: loopback HTTP servers whose answers a test scripts."""

import asyncio
import json
import threading
from dataclasses import dataclass, field

from aiohttp import web

from tests.harness.processes import free_port


@dataclass
class Exchange:
    request: web.Request
    raw: bytes
    closed_early: threading.Event = field(default_factory=threading.Event)  # Natterjack hung up first

    @property
    def body(self):
        return json.loads(self.raw)

    @property
    def headers(self):
        return self.request.headers

    async def begin(self, content_type="text/event-stream"):
        response = web.StreamResponse(headers={"Content-Type": content_type})
        await response.prepare(self.request)
        return response


class ScriptedServer:
    """Answers every path with `script`, an async function from an Exchange to a response. `seen` has the POSTs."""

    def __init__(self, script=None, on_get=None):
        self.default = self.script = script or openai_answer()
        self.on_get = on_get or error_reply(404, "not found")
        self.seen = []
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"

    def reset(self):
        self.script = self.default
        self.seen.clear()

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()
        return self

    def __exit__(self, *_):
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)

    async def _start(self):
        app = web.Application(client_max_size=1 << 29)
        app.router.add_route("*", "/{path:.*}", self._handle)
        self._runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.1, access_log=None)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()

    async def _handle(self, request):
        exchange = Exchange(request, await request.read())
        if request.method == "GET":
            return await self.on_get(exchange)
        self.seen.append(exchange)
        try:
            return await self.script(exchange)
        except asyncio.CancelledError:
            exchange.closed_early.set()
            raise
        except ConnectionError:
            exchange.closed_early.set()
            raise asyncio.CancelledError from None  # the caller left, which deserves no traceback


def sse(data):
    return f"data: {data if isinstance(data, str) else json.dumps(data)}\n\n".encode()


def chunk(delta=None, finish_reason=None, **fields):
    choice = {"index": 0, "delta": delta or {}, "finish_reason": finish_reason}
    return {"id": "c1", "object": "chat.completion.chunk", "created": 1, "model": "m", "choices": [choice], **fields}


def openai_answer(tokens=("Hello", " there", "!"), *, reasoning=(), pause=0.0, prompt_tokens=10, gate=None):
    """A chat completion, streamed or whole as asked. It continues a trailing assistant message and obeys max_tokens.

    With `gate`, a threading.Event, a stream stops after its first token until that is set; a whole answer waits for it.
    """

    async def wait_at_gate():
        while gate and not gate.is_set():
            await asyncio.sleep(0.02)

    async def script(exchange):
        body = exchange.body
        last = body["messages"][-1]
        written = last["content"] if last["role"] == "assistant" else ""
        skipped = next(
            n for n in range(len(tokens) + 1) if n == len(tokens) or len("".join(tokens[:n])) >= len(written)
        )
        rest = tokens[skipped:][: body.get("max_tokens") or body.get("max_completion_tokens")]
        reason = "stop" if skipped + len(rest) == len(tokens) else "length"
        made = len(rest) + len(reasoning)
        usage = {"prompt_tokens": prompt_tokens, "completion_tokens": made, "total_tokens": prompt_tokens + made}
        if not body.get("stream"):
            await wait_at_gate()
            await asyncio.sleep(pause * made)
            message = {"role": "assistant", "content": "".join(rest)}
            message |= {"reasoning_content": "".join(reasoning)} if reasoning else {}
            choice = {"index": 0, "message": message, "finish_reason": reason}
            return web.json_response({"id": "c1", "object": "chat.completion", "choices": [choice], "usage": usage})
        response = await exchange.begin()
        await response.write(sse(chunk({"role": "assistant", "content": ""})))
        for delta in [*({"reasoning_content": text} for text in reasoning), *({"content": text} for text in rest)]:
            await response.write(sse(chunk(delta)))
            await wait_at_gate()
            await asyncio.sleep(pause)
        await response.write(sse(chunk(finish_reason=reason)) + sse(chunk(choices=[], usage=usage)) + sse("[DONE]"))
        return response

    return script


def raw_stream(*pieces, content_type="text/event-stream"):
    """Exactly these bytes, and then a clean end of the body."""

    async def script(exchange):
        response = await exchange.begin(content_type)
        for piece in pieces:
            await response.write(piece)
            await asyncio.sleep(0.01)
        return response

    return script


def json_reply(body, status=200, headers=None):
    async def script(_):
        return web.json_response(body, status=status, headers=headers)

    return script


def error_reply(status, message, headers=None):
    return json_reply({"error": {"message": message, "type": "error", "param": None, "code": None}}, status, headers)


def acme_config(provider):
    """`fast` costs 0.5 and 1.5 EUR a million tokens; `dear` costs 0.01 EUR for each token that it writes."""
    return f"""
[providers.acme]
kind = "openai"
base_url = "{provider.url}/v1"
api_key = "acme-secret-key"
prefill = true

[providers.plain]
kind = "openai"
base_url = "{provider.url}/v1"

[models.fast]
routes = ["acme/model-a"]
input_price = 0.5
output_price = 1.5

[models.dear]
routes = ["plain/model-b"]
input_price = 0
output_price = 10000
"""
