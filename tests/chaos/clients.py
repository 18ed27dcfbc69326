"""Streaming clients behind a simple load balancer. Each notes exactly what it received."""

import asyncio
import contextlib
import json
import random
from dataclasses import dataclass

import aiohttp

from tests.chaos.rig import tokens_for

HANG_SECONDS = 180


@dataclass
class Stream:
    prompt: str
    model: str  # `fast` takes a prefill and `dear` does not
    resumable: bool
    key: str
    job_id: str = ""
    text: str = ""
    last_event_id: str = "0"
    end: str = ""  # done, error, broken (the connection, which HTTP reports), refused, silent or hung
    error: str = ""
    refusals: int = 0
    resumptions: int = 0

    @property
    def verdict(self):
        expected = "".join(tokens_for(self.prompt))
        if self.end == "done":
            return "whole" if self.text == expected else "wrong"
        return self.end if expected.startswith(self.text) else "wrong"


class Clients:
    def __init__(self, gateways, seed, retry):
        self._urls = [gateway.url for gateway in gateways]
        self._ready = set(self._urls)
        self._chance = random.Random(seed)
        self._retry = retry

    async def run(self, streams, concurrency):
        """Takes streams from an iterator until it ends."""
        done = []

        async def client():
            await asyncio.sleep(self._chance.uniform(0, 2))
            for stream in streams:
                try:
                    await asyncio.wait_for(self._see_through(stream), HANG_SECONDS)
                except TimeoutError:
                    stream.end = "hung"
                done.append(stream)

        connector = aiohttp.TCPConnector(limit=0)
        async with aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout()) as self._session:
            probes = [asyncio.create_task(self._probe(url)) for url in self._urls]
            await asyncio.gather(*(client() for _ in range(concurrency)))
            for probe in probes:
                probe.cancel()
        return done

    async def _probe(self, url):
        while True:
            status = "down"
            with contextlib.suppress(aiohttp.ClientError, TimeoutError):
                async with asyncio.timeout(3), self._session.get(f"{url}/health/ready") as reply:
                    status = (await reply.json())["status"]
            (self._ready.add if status == "ok" else self._ready.discard)(url)
            await asyncio.sleep(0.25)

    async def _see_through(self, stream):
        while True:
            await self._read(stream)
            # An error with no id is one gateway's, and the answer goes on.
            can_resume = stream.resumable and stream.job_id and stream.end in ("broken", "interrupted", "refused")
            if not (self._retry and (can_resume or (stream.end == "refused" and not stream.job_id))):
                return
            stream.resumptions += bool(can_resume)
            stream.refusals += not can_resume
            await asyncio.sleep(0.5)

    async def _read(self, stream):
        url = self._chance.choice(sorted(self._ready) or self._urls)
        headers = {"Authorization": f"Bearer {stream.key}"}
        if stream.job_id:
            headers["Last-Event-ID"] = stream.last_event_id
            call = self._session.get(f"{url}/v1/streams/{stream.job_id}", headers=headers)
        else:
            body = {"model": stream.model, "stream": True, "messages": [{"role": "user", "content": stream.prompt}]}
            headers["X-Resumable"] = str(stream.resumable)
            call = self._session.post(f"{url}/v1/chat/completions", json=body, headers=headers)
        stream.end = "refused"
        try:
            async with call as reply:
                if reply.status != 200:
                    stream.error = (await reply.json())["error"]["message"]
                    stream.end = "refused" if reply.status >= 500 else "error"
                    return
                stream.job_id = reply.headers.get("X-Stream-Id", "")
                stream.end, unread = "broken", b""
                async for data in reply.content.iter_any():
                    *events, unread = (unread + data).split(b"\n\n")
                    for event in events:
                        _note(stream, event.decode())
                stream.end = "silent" if stream.end == "broken" else stream.end
        except aiohttp.ClientError as error:
            stream.error = stream.error or repr(error)


def _note(stream, event):
    fields = dict(line.split(": ", 1) for line in event.split("\n") if line and not line.startswith(":"))
    stream.last_event_id = fields.get("id", stream.last_event_id)
    if fields.get("data") == "[DONE]":
        stream.end = "done"
    elif "data" in fields:
        data = json.loads(fields["data"])
        if "error" in data:
            stream.end = "interrupted" if stream.resumable and "id" not in fields else "error"
            stream.error = data["error"]["message"]
        else:
            stream.job_id = data["id"].removeprefix("chatcmpl-")
            stream.text += data["choices"][0]["delta"].get("content", "")
