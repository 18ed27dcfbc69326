"""Keeps a media worker on the current settings. An open job finishes with the models that it began with."""

from collections.abc import Awaitable, Callable, Iterable
from functools import partial
from typing import Protocol

from natterjack_contracts.catalog import DESCRIBE_MODEL, ModelInfo, ProviderHealth, WantedModel
from natterjack_contracts.jobs import Operation
from natterjack_runtime.media.models import EngineT, Models
from natterjack_runtime.settings import Settings
from natterjack_runtime.settings.live import Prepare, Switch


class Announcer(Protocol):
    provider_health: Callable[[], Iterable[ProviderHealth]]

    def handle(
        self, operation: Operation[WantedModel, None, ModelInfo], function: Callable[..., Awaitable[ModelInfo]]
    ) -> None: ...

    def announce(self, models: Iterable[ModelInfo]) -> None: ...

    def follow_settings(self, settings: Settings, prepare: Prepare) -> Awaitable[None]: ...


async def serve_models(
    worker: Announcer,
    settings: Settings,
    build: Callable[[Settings], Models[EngineT]],
    handle: Callable[[Models[EngineT]], None],
) -> None:
    """`handle` gives the worker its handlers for these models."""
    current: Models[EngineT] | None = None

    def switch(models: Models[EngineT]) -> None:
        nonlocal current
        models.succeed(current)
        current = models
        handle(models)
        worker.handle(DESCRIBE_MODEL[models.task.name], models.describe)
        worker.provider_health = models.health
        worker.announce(models.infos)

    async def prepare(new: Settings, _: Settings) -> Switch:
        return partial(switch, build(new))

    await worker.follow_settings(settings, prepare)
