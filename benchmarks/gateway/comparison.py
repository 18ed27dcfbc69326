"""The figures that every gateway is measured by."""

from dataclasses import dataclass, field, replace

import aiohttp

from benchmarks.gateway.load import Load, Measured, Target, WrongAnswer, measure

WHOLE = Load(requests=10_000, clients=32)
STREAMS = Load(requests=500, clients=100, tokens=100, pause_ms=20, stream=True)
STAGGERED = replace(STREAMS, ramp_seconds=2)  # requests no longer arrive together, so each wakes every process
ALONE = Load(requests=1000, clients=1)
FIRST_TOKEN = Load(requests=500, clients=1, tokens=2, pause_ms=2, stream=True)
AGENT_TURN = Load(requests=1000, clients=16, tokens=100, stream=True, prompt_bytes=None)  # tokens come with no pause


@dataclass
class Figures:
    whole: Measured
    alone: Measured
    streams: Measured | None
    staggered: Measured | None
    first_token: Measured | None
    megabytes: float
    agent_turns: dict[str, Measured] = field(default_factory=dict)  # by API


def scaled(load: Load, share: float) -> Load:
    return replace(load, requests=max(int(load.requests * share), load.clients, 20))


def compare(target: Target, share: float) -> Figures:
    """`share` shortens the run of a slow gateway."""
    measure(target, scaled(WHOLE, share / 5))  # warms caches, pools and any JIT
    whole = measure(target, scaled(WHOLE, share))
    alone = measure(target, scaled(ALONE, share))
    try:
        first_token = measure(target, scaled(FIRST_TOKEN, share))
        streams = measure(target, scaled(STREAMS, share))
        staggered = measure(target, scaled(STAGGERED, share))
    except (WrongAnswer, aiohttp.ClientError) as error:
        print(f"  streaming failed: {error}")
        return Figures(whole, alone, None, None, None, target.server.megabytes())
    figures = Figures(whole, alone, streams, staggered, first_token, target.server.megabytes())
    for api in target.models:
        try:
            measure(target, scaled(replace(AGENT_TURN, api=api), share / 10))
            figures.agent_turns[api] = measure(target, scaled(replace(AGENT_TURN, api=api), share))
        except (WrongAnswer, aiohttp.ClientError) as error:
            print(f"  the agent turn on {api} failed: {error}")
    return figures


def table(results: dict[str, Figures], floor: Figures) -> list[list[str]]:
    def row(name: str, figures: Figures) -> list[str]:
        added = "failed"
        if figures.first_token and floor.first_token:
            p50, p99 = (figures.first_token.latency_ms(p) - floor.first_token.latency_ms(p) for p in (50, 99))
            added = "" if figures is floor else f"{p50:.2f} / {p99:.2f} ms"
        return [
            name,
            f"{figures.whole.cpu_ms_a_request:.2f} ms",
            " / ".join(f"{run.cpu_ms_a_request:.1f}" for run in figures.agent_turns.values())
            + " ms" * bool(figures.agent_turns),
            *(f"{run.cpu_us_a_token:.0f} µs" if run else "failed" for run in (figures.streams, figures.staggered)),
            f"{figures.alone.latency_ms(50):.2f} ms",
            added,
            f"{figures.whole.load.requests / figures.whole.seconds:.0f}",
            f"{figures.megabytes:.0f} MB",
        ]

    headings = [
        "",
        "CPU a request",
        "CPU an agent turn, chat / Responses / Messages",
        "CPU a token",
        "the same, staggered",
        "median latency",
        "added to first token, p50 / p99",
    ]
    rows = [row(name, figures) for name, figures in {**results, "provider alone": floor}.items()]
    return [[*headings, "requests a second", "memory"], *rows]


def ratios(ours: Figures, theirs: Figures) -> dict[str, float]:
    found = {
        "CPU a request": theirs.whole.cpu_ms_a_request / ours.whole.cpu_ms_a_request,
        "median latency": theirs.alone.latency_ms(50) / ours.alone.latency_ms(50),
        "memory": theirs.megabytes / ours.megabytes,
    }
    for api, run in ours.agent_turns.items():
        if api in theirs.agent_turns:
            found[f"agent turn, {api}"] = theirs.agent_turns[api].cpu_ms_a_request / run.cpu_ms_a_request
    if ours.streams and theirs.streams:
        found["CPU a token"] = theirs.streams.cpu_us_a_token / ours.streams.cpu_us_a_token
    if ours.staggered and theirs.staggered:
        found["staggered"] = theirs.staggered.cpu_us_a_token / ours.staggered.cpu_us_a_token
    return found
