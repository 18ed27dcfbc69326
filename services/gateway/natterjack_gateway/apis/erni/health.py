from litestar.types import ASGIApp
from msgspec import Struct

from natterjack_contracts.catalog import WORKER_FOR_TASK, ModelInfo
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import json_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.state import Gateway
from natterjack_runtime import VERSION
from natterjack_store.sql import now


class ServiceHealth(Struct):
    status: str
    service: str
    version: str
    timestamp: str
    dependencies: dict[str, str]


class ModelHealth(Struct):
    name: str
    status: str
    memory_mb: int | None  # 0 for a remote model; nobody measures a local one


class ModelsHealth(Struct):
    status: str
    version: str
    models: list[ModelHealth]


@route("GET HEAD", "/health", access="public", reply=ServiceHealth)
async def get_service_health(request: Call) -> ASGIApp:
    """The state of the database, NATS, the file store, the workers and the providers. 503 without the first two."""
    gateway = request.gateway
    own = {"storage": await gateway.blobs.answers(), "chat": "chat" in gateway.jobs.fleet.serving}
    checks = _providers(gateway) | own | await gateway.checks()
    serving = checks["database"] and checks["nats"]
    status = "ok" if all(checks.values()) else "degraded" if serving else "unavailable"
    dependencies = {name: "connected" if up else "disconnected" for name, up in checks.items()}
    health = ServiceHealth(status, "natterjack", VERSION, now().strftime("%Y-%m-%dT%H:%M:%SZ"), dependencies)
    return json_reply(health, 200 if serving else 503)


@route("GET", "/api/v1/health", access="public", reply=ModelsHealth)
async def get_models_health(request: Call) -> ASGIApp:
    """Which models can answer. 503 when none can."""
    gateway = request.gateway
    checks = await gateway.checks()

    def describe(model: ModelInfo) -> ModelHealth:
        kind = WORKER_FOR_TASK.get(model.task)
        usable = checks["nats"] and kind in gateway.jobs.fleet.serving
        providers = _providers(gateway, kind)
        usable = usable and any(providers.get(name, True) for name in model.providers or [""])
        return ModelHealth(model.name, "loaded" if usable else "unavailable", 0 if _is_remote(gateway, model) else None)

    models = [describe(model) for model in gateway.jobs.fleet.models.values() if not model.unlisted]
    usable = [model.status == "loaded" for model in models]
    serving = checks["database"] and any(usable)
    status = "unhealthy" if not serving else "healthy" if all(usable) else "degraded"
    return json_reply(ModelsHealth(status, VERSION, models), 200 if serving else 503)


def _providers(gateway: Gateway, kind: str | None = None) -> dict[str, bool]:
    """As the workers found them on real requests. A health check must not spend money or call out."""
    healthy: dict[str, bool] = {}
    for beat in gateway.jobs.fleet.available():
        for report in beat.providers if kind in (None, beat.kind) else ():
            healthy[report.name] = report.healthy and healthy.get(report.name, True)
    return healthy


def _is_remote(gateway: Gateway, model: ModelInfo) -> bool:
    configured = gateway.settings.providers
    return all(name in configured and configured[name].kind != "local" for name in model.providers)
