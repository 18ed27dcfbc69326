"""The gateway's view of the whole system, for /metrics and the admin's status."""

import asyncio

from msgspec import Struct

from natterjack_contracts import subjects
from natterjack_contracts.catalog import WORKER_KINDS, ProviderHealth
from natterjack_gateway.state import Gateway
from natterjack_runtime.metrics import Gauge, render_metrics, snapshot

WORKERS = Gauge("workers_alive", "Workers that can take a job.", "kind")
EXPECTED = Gauge("worker_expected", "1 for a kind that `up` runs, or that a scrape of this gateway has found.", "kind")
SLOTS = Gauge("worker_slots", "Jobs that the workers can run at once.", "kind")
BUSY = Gauge("worker_busy", "Jobs that the workers are running.", "kind")
QUEUE_DEPTH = Gauge("queue_depth", "Jobs or log entries that wait for a worker.", "kind")
QUEUE_AGE = Gauge("queue_oldest_seconds", "Age of the oldest of them.", "kind")
PROVIDERS = Gauge("provider_healthy", "0 while any worker finds the provider failing.", "provider")
OPEN_JOBS = Gauge("open_jobs", "Jobs that this gateway holds.")
DEPENDENCIES = Gauge("dependency_up", "Whether this gateway reaches NATS and a writable database.", "dependency")

_LOG_OF_KIND = {"ledger": subjects.USAGE, "alerting": subjects.ALERTS}


class WorkerStatus(Struct):
    kind: str
    alive: int
    slots: int
    busy: int
    done: int  # since each worker's start
    failed: int
    queue_depth: int
    queue_oldest_seconds: float


class SystemStatus(Struct):
    checks: dict[str, bool]
    open_jobs: int
    workers: list[WorkerStatus]
    providers: list[ProviderHealth]


async def system_status(gateway: Gateway) -> SystemStatus:
    beats = gateway.jobs.fleet.available()

    async def of_kind(kind: str) -> WorkerStatus:
        stream = subjects.log_stream(_LOG_OF_KIND[kind]) if kind in _LOG_OF_KIND else subjects.queue_stream(kind)
        queue = await gateway.jobs.queues.look(stream)
        own = [beat for beat in beats if beat.kind == kind]
        sums = (sum(getattr(beat, name) for beat in own) for name in ("slots", "busy", "done", "failed"))
        slots, busy, done, failed = sums
        depth, oldest = (queue.depth, queue.oldest_seconds) if queue else (0, 0)
        return WorkerStatus(kind, len(own), slots, busy, done, failed, depth, oldest)

    reports = sorted((report for beat in beats for report in beat.providers), key=_gravity)
    checks, workers = await asyncio.gather(gateway.checks(), asyncio.gather(*map(of_kind, WORKER_KINDS)))
    return SystemStatus(
        checks,
        len(gateway.jobs.runs) + len(gateway.jobs.followers),
        list(workers),
        sorted({report.name: report for report in reports}.values(), key=lambda report: report.name),
    )


def _gravity(report: ProviderHealth) -> tuple[bool, bool]:
    return not report.healthy, bool(report.detail)


async def scrape(gateway: Gateway) -> bytes:
    status = await system_status(gateway)
    for worker in status.workers:
        WORKERS.set(worker.alive, worker.kind)
        if worker.alive or worker.kind in gateway.supervised:
            EXPECTED.set(1, worker.kind)
        SLOTS.set(worker.slots, worker.kind)
        BUSY.set(worker.busy, worker.kind)
        QUEUE_DEPTH.set(worker.queue_depth, worker.kind)
        QUEUE_AGE.set(worker.queue_oldest_seconds, worker.kind)
    PROVIDERS.values.clear()
    for provider in status.providers:
        PROVIDERS.set(provider.healthy, provider.name)
    for name in ("nats", "database"):
        DEPENDENCIES.set(status.checks[name], name)
    OPEN_JOBS.set(status.open_jobs)
    # Under `up` there is one address to scrape. Elsewhere each worker has its own port.
    return render_metrics(snapshot("gateway") + (await gateway.jobs.worker_metrics() if gateway.supervised else []))
