"""Counters cheap enough for the request path; prometheus_client writes them out at scrape time.

Label values come from settings and code. Only a model's name that a pattern matched comes from a request, so a metric's
series are capped.
"""

import asyncio
import contextlib
import mmap
import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from msgspec import Struct

SECONDS = (0.005, 0.025, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0)
MOST_SERIES = 5000


class Family(Struct):
    name: str
    kind: str
    help: str
    samples: list[tuple[str, dict[str, str], float]]  # name suffix, labels, value


class Metric:
    kind = ""

    def __init__(self, name: str, description: str, *labels: str) -> None:
        self.name = f"natterjack_{name}"
        self.description = description
        self.labels = labels
        self.values: defaultdict[tuple[str, ...], float] = defaultdict(float)
        REGISTRY.append(self)

    def _known_or_other(self, labels: tuple[str, ...]) -> tuple[str, ...]:
        return labels if labels in self.values else ("other", *labels[1:])

    def samples(self) -> Iterator[tuple[str, dict[str, str], float]]:
        suffix = "_total" if self.kind == "counter" else ""
        for labels, value in self.values.items():
            yield suffix, dict(zip(self.labels, labels, strict=True)), value


class Counter(Metric):
    kind = "counter"

    def add(self, amount: float, *labels: str) -> None:
        self.values[labels if len(self.values) < MOST_SERIES else self._known_or_other(labels)] += amount


class Gauge(Metric):
    kind = "gauge"

    def set(self, value: float, *labels: str) -> None:
        self.values[labels] = value


class Histogram(Metric):
    kind = "histogram"

    def __init__(self, name: str, description: str, *labels: str) -> None:
        super().__init__(name, description, *labels)
        self._buckets: defaultdict[tuple[str, ...], list[int]] = defaultdict(lambda: [0] * (len(SECONDS) + 1))

    def observe(self, seconds: float, *labels: str) -> None:
        if len(self.values) >= MOST_SERIES:
            labels = self._known_or_other(labels)
        self.values[labels] += seconds
        self._buckets[labels][bisect_left(SECONDS, seconds)] += 1

    def samples(self) -> Iterator[tuple[str, dict[str, str], float]]:
        for labels, total in self.values.items():
            named = dict(zip(self.labels, labels, strict=True))
            count = 0
            for bound, hits in zip((*map(str, SECONDS), "+Inf"), self._buckets[labels], strict=True):
                count += hits
                yield "_bucket", named | {"le": bound}, count
            yield "_count", named, count
            yield "_sum", named, total


REGISTRY: list[Metric] = []
TASKS = Gauge("tasks", "Asyncio tasks in the process.")
# The usual process_* metrics can't tell apart the processes that one scrape of `up` holds.
CPU = Counter("cpu_seconds", "CPU time of the process, without its children.")
MEMORY = Gauge("memory_bytes", "Resident memory of the process, on Linux.")


def snapshot(service: str) -> list[Family]:
    TASKS.set(len(asyncio.all_tasks()))
    CPU.values[()] = time.process_time()
    with contextlib.suppress(OSError):
        MEMORY.set(int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE)
    return [
        Family(
            metric.name,
            metric.kind,
            metric.description,
            [(suffix, labels | {"service": service}, value) for suffix, labels, value in metric.samples()],
        )
        for metric in REGISTRY
    ]


def render_metrics(families: Iterable[Family]) -> bytes:
    """Prometheus's text format, with this process's CPU and memory. Families of one name are merged."""
    import prometheus_client as prometheus

    merged: dict[str, prometheus.Metric] = {}
    for family in families:
        metric = merged.setdefault(family.name, prometheus.Metric(family.name, family.help, family.kind))
        for suffix, labels, value in family.samples:
            metric.add_sample(family.name + suffix, labels, value)

    class Collected:
        def collect(self) -> list[prometheus.Metric]:
            return [*merged.values(), *prometheus.PROCESS_COLLECTOR.collect()]

    return prometheus.generate_latest(Collected())
