"""The figures that every gateway is measured by."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import aiohttp

from benchmarks.gateway.load import Load, Measured, Target, WrongAnswer, measure
from benchmarks.gateway.workloads import APIS

WHOLE = Load(requests=6000, clients=32)
STREAMS = Load(requests=300, clients=100, tokens=100, pause_ms=20, stream=True)
# Requests no longer arrive together, so each wakes every process.
STAGGERED = replace(STREAMS, requests=500, ramp_seconds=2)
ALONE = Load(requests=600, clients=1)
FIRST_TOKEN = Load(requests=300, clients=1, tokens=2, pause_ms=2, stream=True)
AGENT_TURN = Load(requests=400, clients=16, tokens=100, stream=True, prompt_bytes=None)  # tokens come with no pause


class Entrant(NamedTuple):
    target: Target
    share: float  # of each workload's requests, which shortens the run of a slow gateway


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


def compare(entrants: dict[str, Entrant], rounds: int) -> dict[str, Figures]:
    _in_turns(entrants, scaled(WHOLE, 0.3), 1)  # warms caches, pools and any JIT
    whole, alone, first_token, streams, staggered = (
        _in_turns(entrants, load, rounds) for load in (WHOLE, ALONE, FIRST_TOKEN, STREAMS, STAGGERED)
    )
    results = {
        name: Figures(
            whole[name],
            alone[name],
            streams.get(name),
            staggered.get(name),
            first_token.get(name),
            entrant.target.server.megabytes(),
        )
        for name, entrant in entrants.items()
    }
    for api in APIS:
        serving = {name: each for name, each in entrants.items() if api in each.target.models and name in streams}
        _in_turns(serving, scaled(replace(AGENT_TURN, api=api), 0.1), 1)
        for name, run in _in_turns(serving, replace(AGENT_TURN, api=api), rounds).items():
            results[name].agent_turns[api] = run
    return results


def _in_turns(entrants: dict[str, Entrant], load: Load, rounds: int) -> dict[str, Measured]:
    """Each one's median round. They take turns, so that a spell in which the machine is slow falls on all alike."""
    runs: dict[str, list[Measured]] = {name: [] for name in entrants}
    for _ in range(rounds):
        for name in list(runs):
            try:
                runs[name].append(measure(entrants[name].target, scaled(load, entrants[name].share)))
            except (WrongAnswer, aiohttp.ClientError) as error:
                if not load.stream:
                    raise
                print(f"  {name} failed to stream on {load.api}: {error}")
                del runs[name]

    def figure(run: Measured) -> float:
        return run.latency_ms(50) if load.clients == 1 else run.cpu_ms_a_request

    return {name: sorted(each, key=figure)[rounds // 2] for name, each in runs.items()}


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
