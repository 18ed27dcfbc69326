"""Figures for Natterjack alone. Each function gives rows of a name and a value."""

import subprocess
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.gateway.comparison import STREAMS
from benchmarks.gateway.contenders import LIMITS, natterjack_config, with_new_key
from benchmarks.gateway.load import Load, measure
from benchmarks.processes import Server, natterjack, natterjack_up

Rows = Iterator[list[str]]


def features(folder: Path, provider: Server) -> Rows:
    with natterjack_up(folder, natterjack_config(provider)) as server:
        plain = with_new_key(server, **LIMITS)
        for name, size, requests in (("1 KB", 2**10, 4000), ("100 KB", 100 * 2**10, 1500), ("1 MB", 2**20, 300)):
            cost = measure(plain, Load(requests, clients=16, prompt_bytes=size)).cpu_ms_a_request
            yield [f"CPU a request, prompt of {name}", f"{cost:.2f} ms"]
        resumable = replace(plain, headers=plain.headers | {"X-Resumable": "true"})
        yield ["a resumable stream", f"{measure(resumable, STREAMS).cpu_us_a_token:.0f} µs of CPU a token"]


def open_streams(folder: Path, provider: Server) -> Rows:
    with natterjack_up(folder, natterjack_config(provider)) as server:
        target = with_new_key(server)
        measure(target, Load(200, clients=10, stream=True))
        before = server.megabytes()
        run = measure(target, Load(5000, clients=5000, tokens=20, pause_ms=1000, stream=True, ramp_seconds=10))
        each = (run.peak_megabytes - before) * 1024 / run.most_open
        yield [f"{run.most_open:,} open streams", f"{run.peak_megabytes:.0f} MB in all, {each:.0f} KB a stream"]


def worker_scaling(folder: Path, provider: Server) -> Rows:
    load = Load(1200, clients=64, pause_ms=100)
    with natterjack_up(folder, natterjack_config(provider, "[chat]\nconcurrency = 16")) as server:
        target = with_new_key(server)
        one = load.requests / measure(target, load).seconds
        command = [str(part) for part in natterjack("worker", "chat")]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as second:
            try:
                for _ in range(600):
                    if server.call("/admin/status")["workers"][0]["alive"] == 2:
                        break
                    time.sleep(0.1)
                two = load.requests / measure(target, load).seconds
            finally:
                second.kill()
        yield [
            "16 slots a worker, answers of 100 ms",
            f"{one:.0f} requests a second with one worker, {two:.0f} with two",
        ]


def idle(folder: Path, provider: Server) -> Rows:
    with natterjack_up(folder, natterjack_config(provider), workers=None):
        pass  # the first start also creates the database
    began = time.monotonic()
    with natterjack_up(folder, natterjack_config(provider), workers=None) as server:
        yield ["`up` with every worker is ready in", f"{time.monotonic() - began:.1f} s"]
        measure(with_new_key(server), Load(20, clients=1))
        time.sleep(5)
        before = sum(server.cpu_by_process().values())
        time.sleep(30)
        share = (sum(server.cpu_by_process().values()) - before) / 30
        yield ["idle, with every worker", f"{share:.1%} of a core, {server.megabytes():.0f} MB"]
        core = server.megabytes("gateway", "chat", "ledger", "nats-server")
        yield ["of that, the gateway, the chat worker, the ledger and NATS", f"{core:.0f} MB"]


ALL = (features, open_streams, worker_scaling, idle)
