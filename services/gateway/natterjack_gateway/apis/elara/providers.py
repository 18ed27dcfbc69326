"""Elara's providers are the operator's: those behind the chat models that the caller may use."""

from collections.abc import Collection

from litestar.params import FromPath
from msgspec import Struct

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.errors import not_found
from natterjack_gateway.apis.elara.credentials import upstream_credential
from natterjack_gateway.apis.elara.envelope import Success, success
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.own_models import own_models
from natterjack_store.spending.accounts import list_accounts


class ProviderModel(Struct):
    id: str
    name: str
    provider_id: str
    provider_name: str


class ModelsQuery(Struct):
    email: str = ""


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
    if call.principal.models is None:
        # A provider that the operator gave no key refuses to list its models, but will list them for a user's.
        for beat in call.gateway.jobs.fleet.available():
            for health in beat.providers if beat.kind == "chat" else ():
                if health.cause == "credentials":
                    providers.setdefault(health.name, [])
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
            description=f"{len(models)} chat model{'s' * (len(models) != 1)}",
            provider_id=name,
            provider_name=name,
            is_search=request.gateway.settings.search.searxng_url is not None,
            models=_describe(name, models),
        )
        for name, models in models_by_provider(request).items()
    ]
    return success("Providers retrieved successfully", providers, total=len(providers))


@route("GET", "/v1/providers/{provider_id:str}/models", query=ModelsQuery, reply=Success[list[ProviderModel]])
async def list_provider_models(request: Call, provider_id: FromPath[str]) -> Success[list[ProviderModel]]:
    """List one provider's chat models; with `email`, as that account of yours sees them."""
    providers = models_by_provider(request)
    if (name := provider_named(provider_id, providers)) is None:
        raise not_found("Provider")
    models = providers[name]
    if own := await _models_of_account(request, name, request.read_query(ModelsQuery).email):
        # What the operator's key listed gives way to what this one lists. Configured models stay.
        models = [model for model in models if not model.name.startswith(f"{name}/")] + own
    reply = success("Models retrieved successfully", _describe(name, models), total=len(models))
    reply.source = "dynamic" if own else "static"
    return reply


async def _models_of_account(call: Call, provider: str, email: str) -> list[ModelInfo]:
    if email:
        for account in await call.gateway.database.read(list_accounts, call.principal.user_id):
            if (account.provider, account.email.casefold()) == (provider, email.strip().casefold()):
                with call.while_connected():
                    return await own_models(call.pipeline, upstream_credential(call.gateway.secret_key, account))
    return []


@route("GET", "/v1/models/all", reply=Success[list[ProviderModel]])
async def list_all_models(request: Call) -> Success[list[ProviderModel]]:
    """List every provider's chat models."""
    models = [model for name, served in models_by_provider(request).items() for model in _describe(name, served)]
    return success("Models retrieved successfully", models, total=len(models))
