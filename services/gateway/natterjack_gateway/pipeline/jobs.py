"""What one caller can do: choose a model, and start a job within their limits."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from natterjack_bus import JournalRun, Run
from natterjack_bus.client import new_job_id
from natterjack_contracts.catalog import DESCRIBE_MODEL, WORKER_FOR_TASK, ModelInfo, WantedModel
from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_contracts.jobs import EventT, Operation, RequestT, ResultT
from natterjack_contracts.money import Prices
from natterjack_gateway.pipeline.admission import Recount
from natterjack_gateway.pipeline.receipt import Receipt
from natterjack_gateway.pipeline.resources import Resources
from natterjack_store.identity.access import Principal
from natterjack_store.spending.holds import Quote, Reservation
from natterjack_store.spending.standings import Refusal

FREE = Quote()
MOST_DESCRIBED = 4096


@dataclass(slots=True)
class Pipeline:
    gateway: Resources
    principal: Principal
    receipt: Receipt = field(default_factory=Receipt)

    def models(self, *tasks: str) -> list[ModelInfo]:
        """Those that the caller may use, of these tasks or of all. Each task's default comes first."""
        allowed = self.principal.models
        return [
            model
            for model in self.gateway.jobs.fleet.models.values()
            if (not tasks or model.task in tasks) and (allowed is None or model.name in allowed) and not model.unlisted
        ]

    def model(self, task: str, name: str | None = None) -> ModelInfo:
        """By name or alias, or the default."""
        first = self.receipt.model
        self.receipt.model = first or name
        model = self._model(task, name)
        self.receipt.model = first or model.name
        return model

    async def find(self, task: str, name: str | None = None) -> ModelInfo:
        """As `model`, but it asks a worker for the prices and limits of a name that a pattern matched."""
        model = self.model(task, name)
        if not model.is_sketch:
            return model
        described = self.gateway.jobs.fleet.described  # new settings replace it, so a late reply is not kept
        model = await self.run(DESCRIBE_MODEL[WORKER_FOR_TASK[task]], WantedModel(task, model.name))
        if len(described) >= MOST_DESCRIBED:
            described.clear()
        described[task, model.name] = model
        return model

    def _model(self, task: str, name: str | None) -> ModelInfo:
        fleet = self.gateway.jobs.fleet
        self.gateway.jobs.require_worker(WORKER_FOR_TASK[task])
        model = fleet.find(name, task) if name else None
        if not (model or fleet.has_models_for(task)):
            reports = (r for beat in fleet.available() if beat.kind == WORKER_FOR_TASK[task] for r in beat.providers)
            if faults := sorted({f"The provider '{r.name}' has a problem: {r.detail}." for r in reports if r.detail}):
                raise Failure(Code.UNAVAILABLE, f"No {task} model is available. {' '.join(faults)}")
            advice = f'Add a [models.NAME] section with task = "{task}" to the settings: see docs/providers.md.'
            raise Failure(Code.UNAVAILABLE, f"No {task} model is configured. {advice}")
        if not name:
            if usable := self.models(task):
                return usable[0]
            if self.principal.models is None:
                raise invalid("model", f"it is required, as the {task} models are served only by patterns.")
            raise Failure(Code.FORBIDDEN, f"{self._whose} may use no {task} model.", param="model")
        if model is None:
            raise Failure(Code.MODEL_NOT_FOUND, f"The model '{name[:200]}' does not exist.", param="model")
        if model.task != task:
            raise Failure(Code.INVALID_REQUEST, f"The model '{name}' is for {model.task}, not {task}.", param="model")
        if self.principal.models is not None and model.name not in self.principal.models:
            raise Failure(Code.FORBIDDEN, f"{self._whose} may not use the model '{name}'.", param="model")
        return model

    @property
    def _whose(self) -> str:
        caller = self.principal.caller
        return ("This key or its team" if caller.key_id else "This team") if caller.team_id else "This key"

    @property
    def has_budget(self) -> bool:
        for allowance in self.principal.allowances:  # noqa: SIM110 (asked often, and a generator takes thrice as long)
            if allowance.budget is not None:
                return True
        return False

    def prices(self, model: ModelInfo) -> Prices:
        """A budget can't hold against a price that nobody knows."""
        if model.prices is None and self.has_budget:
            message = f"The model '{model.name}' has no known price, so it can't be used under a budget."
            message += " Its operator can give it one: see docs/budgets.md."
            raise Failure(Code.FORBIDDEN, message, param="model")
        return model.prices or Prices()

    async def start(
        self,
        operation: Operation[RequestT, EventT, ResultT],
        request: RequestT,
        quote: Quote = FREE,
        *,
        live: bool = False,
        job_id: str | None = None,
        on_granted: Callable[[int], None] | None = None,
        recount: Recount | None = None,
    ) -> Run[EventT, ResultT]:
        """`on_granted` hears how many output tokens a limited caller has paid for, before the request is sent.

        `recount` gives a closer quote, and is asked only when `quote` does not fit at once.
        """
        job_id = job_id or new_job_id()
        reservation = await self._admit(operation, job_id, quote, on_granted, None, recount)
        try:
            run = self.gateway.jobs.submit(operation, request, self.principal.caller, job_id=job_id, live=live)
        except BaseException:
            self._release(reservation)
            raise
        self._settle_when_over(run, reservation)
        return run

    async def start_resumable(
        self,
        operation: Operation[RequestT, EventT, ResultT],
        request: RequestT,
        quote: Quote,
        note: bytes,
        *,
        job_id: str,
        on_granted: Callable[[int], None] | None = None,
        recount: Recount | None = None,
    ) -> JournalRun[EventT, ResultT]:
        until = time.time() + operation.deadline_seconds
        reservation = await self._admit(operation, job_id, quote, on_granted, until, recount)
        try:
            run = await self.gateway.jobs.submit_resumable(
                operation, request, self.principal.caller, note, job_id=job_id
            )
        except BaseException:
            self._release(reservation)
            raise
        self._settle_when_over(run, reservation)
        return run

    async def run(
        self,
        operation: Operation[RequestT, Any, ResultT],
        request: RequestT,
        quote: Quote = FREE,
        recount: Recount | None = None,
    ) -> ResultT:
        """Wrap it in `call.while_connected()`, so that a client who leaves cancels it."""
        with await self.start(operation, request, quote, recount=recount) as run:
            return await run.result()

    async def _admit(
        self,
        operation: Operation[Any, Any, Any],
        job_id: str,
        quote: Quote,
        on_granted: Callable[[int], None] | None,
        until: float | None,
        recount: Recount | None,
    ) -> Reservation | None:
        jobs, admission = self.gateway.jobs, self.gateway.admission
        self.receipt.worker = operation.worker
        jobs.require_worker(operation.worker)
        if len(jobs.runs) + len(jobs.followers) + admission.waiting >= self.gateway.settings.limits.open_jobs:
            raise Failure(
                Code.OVERLOADED, "This gateway holds as many requests as limits.open_jobs allows.", retry_after=1
            )
        if not (self.principal.allowances and operation.metered):
            return None
        try:
            reservation, grant = await admission.reserve(
                job_id, self.principal.allowances, quote, until, recount, self.principal.user_id
            )
        except Refusal as refusal:
            self.receipt.rates = refusal.rates
            if refusal.allowance:
                self.receipt.refused_by = refusal.allowance.level
                if refusal.problem.code == Code.OUT_OF_BUDGET:
                    admission.out_of_budget[refusal.allowance.account] = refusal.allowance
            raise
        self.receipt.rates = grant.rates
        if on_granted:
            on_granted(int(grant))
        return reservation

    def _release(self, reservation: Reservation | None) -> None:
        if reservation:
            self.gateway.admission.release(reservation)

    def _settle_when_over(self, run: Run[Any, Any], reservation: Reservation | None) -> None:
        if run.operation.metered:
            self.receipt.runs.append(run)
        if reservation:
            run.when_over = partial(self.gateway.admission.begin_settling, reservation)
