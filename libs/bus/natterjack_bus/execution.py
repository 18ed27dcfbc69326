"""Runs one job's handler, then bills and ends the job, whatever the handler did."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple, NoReturn

import msgspec

from natterjack_bus.bus import Bus
from natterjack_bus.job import Job, Stop
from natterjack_bus.wire import Ending, encode
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.jobs import Operation
from natterjack_contracts.usage import Charge, Outcome, Try, UsageRecord
from natterjack_runtime.logs import caller, log, request_id
from natterjack_runtime.metrics import Counter, Histogram
from natterjack_runtime.tracing import span
from natterjack_runtime.tries import failed_tries

JOBS = Counter("jobs", "Jobs that ended, by outcome.", "operation", "outcome")
JOB_SECONDS = Histogram("job_seconds", "Time from taking a job to its end.", "operation")
TOKENS = Counter("tokens", "Tokens metered.", "model", "direction")
COST = Counter("cost_eur", "Cost metered, in euros.", "model")


class Handler(NamedTuple):
    operation: Operation[Any, Any, Any]
    function: Callable[[Job[Any], Any], Awaitable[Any]]


async def execute(bus: Bus, job: Job[Any], handler: Handler | None) -> Outcome:
    message = job.message
    request_id.set(message.request_id)
    caller.set(message.caller)
    tries: list[Try] = []
    failed_tries.set(tries)
    began = time.monotonic()
    metered = handler is not None and handler.operation.metered
    if handler and metered and bus.usage.is_stuck:
        handler, metered = handler._replace(function=_refuse_unbillable), False
    job.off_the_books = metered
    if job.off_the_books and message.live:
        job.record_start()
    ending = await _interruptibly(job, _handle(job, handler)) or Ending()
    if job.stopped in (Stop.DISMISSED, Stop.HANDED_OVER):
        if job.stopped is Stop.HANDED_OVER:
            job.disown()
        return "lost"
    if job.stopped is Stop.DEADLINE:
        ending = Ending(problem=Failure(Code.TIMEOUT, f"The {message.operation} job passed its deadline.").problem)
    elif job.stopped is Stop.CANCELLED:
        ending = Ending(problem=Failure(Code.CANCELLED, "The job was cancelled.").problem)
    outcome: Outcome = "cancelled" if job.stopped is Stop.CANCELLED else "failed" if ending.problem else "ok"

    charge = job.charge or Charge()
    ending.cost, ending.tokens = charge.cost, charge.usage.total_tokens
    ending.charge, ending.failed_tries = job.charge, tries
    if metered:
        # The bill is stored before the end is sent, so no answer arrives whole and goes unbilled.
        job.off_the_books = False
        await bus.usage.record(
            UsageRecord(job.id, message.attempt, time.time(), job.caller, message.operation, outcome, charge)
        )
    if job.stopped is not Stop.CANCELLED:
        await _interruptibly(job, job.end(ending))
    _account(handler.operation.name if handler else "unknown", outcome, ending, charge, time.monotonic() - began)
    return outcome


async def _refuse_unbillable(*_: object) -> NoReturn:
    message = "Bills can't be stored, so no new work is taken. `natterjack doctor` names the cause."
    raise Failure(Code.UNAVAILABLE, message, retry_after=5)


async def _interruptibly(job: Job[Any], work: Awaitable[Ending | None]) -> Ending | None:
    task = job.interruptible = asyncio.current_task()
    assert task is not None
    try:
        return await work
    except asyncio.CancelledError:
        if job.stopped is None:
            raise
        task.uncancel()
        return None
    finally:
        job.interruptible = None


async def _handle(job: Job[Any], handler: Handler | None) -> Ending | None:
    if job.stopped:
        return None
    try:
        if handler is None:
            raise Failure(Code.UNAVAILABLE, f"This worker does not serve {job.message.operation}.", retry_after=1)
        with span(handler.operation.name, "consumer", job.message.trace):
            if (payload := await job.fetch_payload()) is None:
                job.stopped = Stop.HANDED_OVER
                return None
            try:
                request = handler.operation.requests.decode(payload)
            except (msgspec.DecodeError, RecursionError) as error:
                raise Failure(Code.INVALID_REQUEST, f"The worker can't read the request: {error}") from None
            del payload
            return Ending(encode(await handler.function(job, request)))
    except Failure as failure:
        return Ending(problem=failure.problem)
    except Exception as error:
        log.error("job.crashed", job=job.id, error=error)
        return Ending(problem=Failure(Code.INTERNAL, "The worker met an unexpected error.").problem)


def _account(operation: str, outcome: Outcome, ending: Ending, charge: Charge, seconds: float) -> None:
    JOBS.add(1, operation, outcome)
    JOB_SECONDS.observe(seconds, operation)
    if charge.model:
        TOKENS.add(charge.usage.input_tokens, charge.model, "input")
        TOKENS.add(charge.usage.output_tokens, charge.model, "output")
        COST.add(charge.cost / 1e9, charge.model)
    code = ending.problem.code if ending.problem else None
    log.info("job.ended", operation=operation, outcome=outcome, code=code, route=charge.route, ms=round(seconds * 1000))
