"""Gathers the request log's rows in memory, to be written many at a time."""

import asyncio
import time
from collections import Counter
from typing import Any

import msgspec

from natterjack_contracts.usage import Try
from natterjack_gateway.edge.warning_kinds import kind_of
from natterjack_gateway.pipeline.receipt import Receipt
from natterjack_runtime import metrics
from natterjack_runtime.logs import request_id
from natterjack_runtime.process import spawn
from natterjack_store.database import Database
from natterjack_store.spending.request_log import (
    Details,
    Entry,
    LoggedRequest,
    RequestFilter,
    Unauthenticated,
    hour_of,
    list_requests,
    new_writer,
    write_batch,
)

DROPPED = metrics.Counter("request_log_dropped", "Rows lost because the database took none for too long.")
MAX_WAITING = 100_000
BATCH = 2000

# When these succeed and run no job, they are someone looking at the log or the system, and would drown the rest.
_LOOKING = ("/admin/", "/console/", "/metrics", "/health")
_encode = msgspec.msgpack.Encoder().encode


class RequestLog:
    def __init__(self) -> None:
        self._entries: list[Entry] = []
        self._counts: Counter[Unauthenticated] = Counter()
        self._last_microsecond = 0
        self._writer: int | None = None
        self._writing = asyncio.Lock()

    def add(
        self, state: dict[str, Any], method: str, path: str, status: int, seconds: float, first_byte: float | None
    ) -> None:
        """`path` is the route's template, as the path itself may hold a file's name."""
        if not state["gateway"].settings.usage.request_log_days:
            return
        receipt: Receipt = state["receipt"]
        status = status or 499  # no reply was begun
        code = state.get("code") or (f"http_{status}" if status >= 400 else None)
        if not (code or receipt.runs) and path.startswith(_LOOKING):
            return
        if (caller := receipt.caller) is None:
            self._counts[Unauthenticated(hour_of(time.time()), path, status)] += 1
            return
        if len(self._entries) >= MAX_WAITING:
            DROPPED.add(1)
            return
        warned = [value.decode("latin-1") for name, value in state["headers"] if name == b"x-natterjack-warning"]
        warnings = sorted({*map(kind_of, (*warned, *receipt.warnings))}) if warned or receipt.warnings else []
        first_byte_ms = None if first_byte is None else round(first_byte * 1000)
        details = Details(
            method, path, round(seconds * 1000), first_byte_ms, caller.tags, warnings, receipt.refused_by, [], []
        )
        _add_jobs(details, receipt)
        fleet = state["gateway"].jobs.fleet  # a name that is none of its models' is the client's own text
        self._last_microsecond = max(time.time_ns() // 1000, self._last_microsecond + 1)
        self._entries.append(
            Entry(
                self._last_microsecond,
                request_id.get(),
                caller.user_id,
                caller.key_id or None,
                caller.team_id or None,
                caller.end_user or None,
                receipt.model if receipt.model and fleet.find(receipt.model) else None,
                receipt.worker,
                status,
                code,
                _encode(details),
            )
        )

    async def read(self, database: Database, wanted: RequestFilter) -> list[LoggedRequest]:
        """With this gateway's newest rows, so that whoever has just seen an error finds it."""
        await asyncio.wait([spawn(self.write(database))], timeout=2)  # as no user's work, so none can hold it up
        return await database.read(list_requests, wanted)

    async def write(self, database: Database) -> None:
        """What the database does not take stays for the next time."""
        async with self._writing:
            await self._write(database)

    async def _write(self, database: Database) -> None:
        for _ in range(len(self._entries) // BATCH + 1):
            if not (self._entries or self._counts):
                return
            if self._writer is None:
                self._writer = await database.write(new_writer)
            entries, counts = self._entries[:BATCH], self._counts.copy()
            await database.write(write_batch, self._writer, entries, counts)
            del self._entries[: len(entries)]
            self._counts -= counts


def _add_jobs(details: Details, receipt: Receipt) -> None:
    for run in receipt.runs:
        details.jobs.append(run.id)
        if (ending := run.ending) is None:
            continue
        details.tries += ending.failed_tries
        if charge := ending.charge:
            details.input_tokens += charge.usage.input_tokens
            details.output_tokens += charge.usage.output_tokens
            details.cached_tokens += charge.usage.cached_tokens
            details.cost += charge.cost
            if charge.route and not ending.problem:
                details.tries.append(Try(charge.route, 200))
    details.route = details.tries[-1].route if details.tries else None


request_log = RequestLog()
