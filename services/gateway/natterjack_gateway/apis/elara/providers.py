"""Elara's providers are the operator's: those behind the chat models that the caller may use."""

from collections.abc import Collection

from litestar.params import FromPath
from msgspec import Struct

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.errors import not_found
from natterjack_gateway.apis.elara.envelope import Success, success
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route


class ProviderModel(Struct):
    id: str
    name: str
    provider_id: str
    provider_name: str


class ListedProvider(Struct, kw_only=True):
    id: str
    name: str
    description: str
    icon: str = ""
    active: bool = True
    # As the Elara app spells them.
    provider_id: str
    provider_name: str
    is_enabled: bool = True
    is_search: bool
    is_upload: bool = True
    is_temperature: bool = True
    models: list[ProviderModel]


def models_by_provider(call: Call) -> dict[str, list[ModelInfo]]:
    call.gateway.jobs.require_worker("chat")
    providers: dict[str, list[ModelInfo]] = {}
    for model in call.pipeline.models("chat"):
        for provider in model.providers:
            providers.setdefault(provider, []).append(model)
    return providers


def provider_named(name: str, providers: Collection[str]) -> str | None:
    """Elara writes one provider as both DeepSeek and deepseek."""
    return name if name in providers else next((p for p in providers if p.casefold() == name.casefold()), None)


def _describe(provider: str, models: list[ModelInfo]) -> list[ProviderModel]:
    return [ProviderModel(model.name, model.name, provider, provider) for model in models]


@route("GET", "/v1/providers", reply=Success[list[ListedProvider]])
async def list_providers(request: Call) -> Success[list[ListedProvider]]:
    """List the providers that an account can be for."""
    providers = [
        ListedProvider(
            id=name,
            name=name,
            description=f"{len(models)} chat model{'s' * (len(models) > 1)}",
            provider_id=name,
            provider_name=name,
            is_search=request.gateway.settings.search.searxng_url is not None,
            models=_describe(name, models),
        )
        for name, models in models_by_provider(request).items()
    ]
    return success("Providers retrieved successfully", providers, total=len(providers))


@route("GET", "/v1/providers/{provider_id:str}/models", reply=Success[list[ProviderModel]])
async def list_provider_models(request: Call, provider_id: FromPath[str]) -> Success[list[ProviderModel]]:
    """List one provider's chat models."""
    providers = models_by_provider(request)
    if (name := provider_named(provider_id, providers)) is None:
        raise not_found("Provider")
    reply = success("Models retrieved successfully", _describe(name, providers[name]), total=len(providers[name]))
    reply.source = "static"  # the same for every account
    return reply


@route("GET", "/v1/models/all", reply=Success[list[ProviderModel]])
async def list_all_models(request: Call) -> Success[list[ProviderModel]]:
    """List every provider's chat models."""
    models = [model for name, served in models_by_provider(request).items() for model in _describe(name, served)]
    return success("Models retrieved successfully", models, total=len(models))
