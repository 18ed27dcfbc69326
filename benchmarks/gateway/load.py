"""Clients that check every answer."""

import asyncio
import itertools
import statistics
import time
from dataclasses import dataclass, field

import aiohttp
import msgspec
import uvloop

from benchmarks.gateway.provider import answer_tokens
from benchmarks.gateway.workloads import APIS, ORDER, Api, body_of
from benchmarks.processes import Server

_tags = (f"t{number}" for number in itertools.count())


@dataclass(frozen=True)
class Target:
    server: Server
    headers: dict[str, str]
    settle_seconds: float = 0.6  # for work that follows the answers, such as the ledger's
    root: str = "/v1"
    models: dict[str, str] = field(default_factory=lambda: {"chat": "bench"})  # for each API that it serves


@dataclass(frozen=True)
class Load:
    requests: int
    clients: int
    tokens: int = 20
    pause_ms: int = 0
    stream: bool = False
    prompt_bytes: int | None = 200  # None for a coding agent's turn
    ramp_seconds: float = 0  # over which the clients start
    api: str = "chat"


@dataclass
class Measured:
    load: Load
    seconds: float = 0
    cpu: dict[str, float] = field(default_factory=dict)
    latencies: list[float] = field(default_factory=list)  # to the whole answer, or to a stream's first token
    peak_megabytes: float = 0
    most_open: int = 0

    @property
    def cpu_ms_a_request(self) -> float:
        return sum(self.cpu.values()) / self.load.requests * 1000

    @property
    def cpu_us_a_token(self) -> float:
        return self.cpu_ms_a_request / self.load.tokens * 1000

    def latency_ms(self, percentile: int) -> float:
        return statistics.quantiles(self.latencies, n=100)[percentile - 1] * 1000


class WrongAnswer(Exception):
    pass


def measure(target: Target, load: Load) -> Measured:
    measured = Measured(load)
    before = target.server.cpu_by_process()
    uvloop.run(asyncio.wait_for(_drive(target, measured), 600))
    time.sleep(target.settle_seconds)
    measured.cpu = {name: seconds - before.get(name, 0) for name, seconds in target.server.cpu_by_process().items()}
    return measured


async def _drive(target: Target, measured: Measured) -> None:
    load, api = measured.load, APIS[measured.load.api]
    url = f"{target.server.url}{target.root}{api.path}"
    turns = iter(range(load.requests))
    before, _, after = body_of(load.api, target.models[load.api], load.prompt_bytes, stream=load.stream).partition(
        ORDER
    )
    now_open = 0

    async def client(session: aiohttp.ClientSession, number: int) -> None:
        nonlocal now_open
        await asyncio.sleep(load.ramp_seconds * number / load.clients)
        for _ in turns:
            tag = next(_tags)
            body = b"%b@@ %b %d %d%b" % (before, tag.encode(), load.tokens, load.pause_ms, after)
            began = time.perf_counter()
            async with session.post(url, data=body) as response:
                if response.status != 200:
                    raise WrongAnswer(f"status {response.status}: {(await response.text())[:200]}")
                now_open += 1
                measured.most_open = max(measured.most_open, now_open)
                text, arrived = await (_read_stream(response, api) if load.stream else _read_whole(response))
                now_open -= 1
            if text != "".join(answer_tokens(tag, load.tokens)):
                raise WrongAnswer(f"wrong text: {text[:100]!r}")
            measured.latencies.append(arrived - began)

    headers = {"Content-Type": "application/json", **target.headers}
    async with aiohttp.ClientSession(headers=headers, connector=aiohttp.TCPConnector(limit=0)) as session:
        began = time.perf_counter()
        clients = asyncio.gather(*(client(session, number) for number in range(load.clients)))
        while not (await asyncio.wait([clients], timeout=1))[0]:
            if load.clients > 1:  # it would disturb a lone client's latency
                measured.peak_megabytes = max(measured.peak_megabytes, target.server.megabytes())
        await clients
        measured.seconds = time.perf_counter() - began


async def _read_whole(response: aiohttp.ClientResponse) -> tuple[str, float]:
    body = await response.read()
    arrived = time.perf_counter()
    return msgspec.json.decode(body)["choices"][0]["message"]["content"], arrived


async def _read_stream(response: aiohttp.ClientResponse, api: Api) -> tuple[str, float]:
    body, first_token = bytearray(), 0.0
    async for piece in response.content.iter_any():
        body += piece
        if not first_token and b".0 " in body:
            first_token = time.perf_counter()
    events = [line[6:] for line in body.splitlines() if line.startswith(b"data: ")]
    if not any(api.end in event for event in events[-2:]):
        raise WrongAnswer("the stream had no end")
    return "".join(api.text_of(msgspec.json.decode(event)) for event in events if event != b"[DONE]"), first_token
