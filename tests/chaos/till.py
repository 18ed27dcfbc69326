"""A provider of chat, embeddings, pictures, speech and transcripts that keeps its own till, and a cluster before it.

Each request is known by its text, under which `plans` says what is to befall it. Every word is one token.
"""

import asyncio
import base64
import contextlib
import email
import io
import wave
from collections import Counter

import psycopg
from aiohttp import web
from PIL import Image

from tests.harness.cluster import Cluster
from tests.harness.processes import exited_on_failure
from tests.harness.provider import ScriptedServer, chunk, sse
from tests.harness.servers import NatsServers, Postgres

# In billionths of a euro: for a token, a picture, a character and a second.
READ, WRITE, EMBED, CHARACTER, SECOND = 30_000, 150_000, 100_000, 100_000, 10_000_000
PICTURE = {"low": 10_000_000, "high": 40_000_000}
TEMPLATE_TOKENS = 7
ANSWER_TOKENS = 40
TOKENS_BEFORE_STALL = 5
RECORDING_SECONDS = 3
WORKERS = ("chat", "ledger", "image", "speech", "transcription")


def settings(url):
    providers = "".join(f'[providers.{name}]\nbase_url = "{url}/{name}"\n' for name in ("first", "spare"))
    prices = {
        "chat": f"input_price = {READ / 1000}\noutput_price = {WRITE / 1000}\nmax_output_tokens = 2000",
        "embedding": f"input_price = {EMBED / 1000}",
        "image": f"image_price = {PICTURE['high'] / 1e9}\nimage_prices = {{ low = {PICTURE['low'] / 1e9} }}",
        "speech": f"character_price = {CHARACTER / 1e6}",
        "transcription": f"minute_price = {SECOND * 60 / 1e9}",
    }
    models = "".join(
        f'[models.{task}]\ntask = "{task}"\nroutes = ["first/{task}", "spare/{task}"]\n{price}\n'
        for task, price in prices.items()
    )
    return f"[chat]\nretries = 0\ncooldown_seconds = 0\n[image]\nconcurrency = 50\n{providers}{models}"


def silence(seconds):
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((1, 2, 8000, 0, "NONE", ""))
        writer.writeframes(bytes(16_000 * seconds))
    return file.getvalue()


def png(size=(8, 8)):
    Image.new("1", size).save(file := io.BytesIO(), "png")
    return base64.b64encode(file.getvalue()).decode()


class Till:
    """The plans are `answer`, `stall`, `refuse`, and `break` (after billing) on the first route or on `both`."""

    def __init__(self):
        self.plans = {}
        self.billed = Counter()  # by text
        self.stalled = set()

    async def __call__(self, exchange):
        _, route, *_, kind = exchange.request.path.split("/")
        text = _text_of(exchange, kind)
        plan = self.plans.get(text, "answer")
        if plan == "refuse":
            return _error()
        fate = {"break": "break" if route == "first" else "answer", "break both": "break"}.get(plan, plan)
        await asyncio.sleep(0.02)
        return await getattr(self, f"_{kind}")(exchange, text, fate)

    async def _stall(self, text):
        self.stalled.add(text)
        await asyncio.sleep(120)

    async def _completions(self, exchange, text, fate):
        body = exchange.body
        tier = body.get("service_tier", "default")
        most = body.get("max_tokens") or ANSWER_TOKENS
        made = min(most, {"stall": TOKENS_BEFORE_STALL * bool(body.get("stream"))}.get(fate, ANSWER_TOKENS))
        read = len(text.split()) + TEMPLATE_TOKENS
        self.billed[text] += (read * READ + made * WRITE) * (2 if tier == "priority" else 1)
        bill = {"usage": {"prompt_tokens": read, "completion_tokens": made}, "service_tier": tier}
        reason = "length" if made < ANSWER_TOKENS else "stop"
        if fate == "break":
            failure = bill | {"error": {"message": "The model broke down.", "code": 502}}
            reply = {"body": sse(failure), "content_type": "text/event-stream"}
            return web.Response(**reply) if body.get("stream") else web.json_response(failure)
        if body.get("stream"):
            response = await exchange.begin()
            await response.write(sse(chunk({"content": " the"})) * made)
        if fate == "stall":
            await self._stall(text)
        if not body.get("stream"):
            choice = {"index": 0, "message": {"role": "assistant", "content": " the" * made}, "finish_reason": reason}
            return web.json_response({"choices": [choice], **bill})
        await response.write(sse(chunk(finish_reason=reason)) + sse(chunk(choices=[], **bill)) + sse("[DONE]"))
        return response

    async def _embeddings(self, _, text, fate):
        self.billed[text] += len(text.split()) * EMBED
        if fate == "stall":
            await self._stall(text)
        vectors = [] if fate == "break" else [{"embedding": [0.5, 0.5]}]
        return web.json_response({"data": vectors, "usage": {"prompt_tokens": len(text.split())}})

    async def _generations(self, exchange, text, fate):
        count = exchange.body["n"]
        self.billed[text] += count * PICTURE[exchange.body["quality"]]
        if fate == "stall":
            await self._stall(text)
        return web.json_response({"data": [{"b64_json": "AAAA" if fate == "break" else png()}] * count})

    async def _speech(self, _, text, fate):
        if fate == "break":
            return _error()
        self.billed[text] += len(text) * CHARACTER
        if fate == "stall":
            await self._stall(text)
        return web.Response(body=silence(1), content_type="audio/wav")

    async def _transcriptions(self, _, text, fate):
        if fate == "break":
            return _error()
        self.billed[text] += RECORDING_SECONDS * SECOND
        if fate == "stall":
            await self._stall(text)
        return web.json_response({"text": "Nothing."})


def _text_of(exchange, kind):
    if kind == "transcriptions":
        form = email.message_from_bytes(f"Content-Type: {exchange.headers['Content-Type']}\n\n".encode() + exchange.raw)
        return next(p.get_payload() for p in form.walk() if p.get_param("name", "", "Content-Disposition") == "prompt")
    body = exchange.body
    given = body["messages"][0]["content"] if kind == "completions" else body.get("prompt") or body["input"]
    return given if isinstance(given, str) else given[0]


def _error():
    return web.json_response({"error": {"message": "Out of order."}}, status=500)


class Shop(contextlib.ExitStack):
    """Two gateways, PostgreSQL, and a worker of each kind that bills."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.till = folder, Till()

    def __enter__(self):
        super().__enter__()
        with exited_on_failure(self):
            self.provider = self.enter_context(ScriptedServer(self.till))
            self.database_url = self.enter_context(Postgres()).new_database()
            nats = self.enter_context(NatsServers(self.folder / "nats"))
            env = {"NATTERJACK_DATABASE_URL": self.database_url}
            cluster = self.enter_context(Cluster(self.folder, nats.url, settings(self.provider.url), env))
            self.gateways = [cluster.gateway(), cluster.gateway()]
            for kind in WORKERS:
                cluster.worker(kind)
            for gateway in self.gateways:
                gateway.wait_ready(**dict.fromkeys(WORKERS, 1))
        return self

    def sql(self, query, *parameters):
        with psycopg.connect(self.database_url) as connection:
            return connection.execute(query, parameters).fetchall()
