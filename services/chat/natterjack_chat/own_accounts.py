"""A user's own account with a provider, which may see models that the operator's does not."""

from collections.abc import Iterator
from contextlib import contextmanager

from natterjack_bus import Job
from natterjack_chat.catalog import Catalog, Model
from natterjack_chat.discovery import usable
from natterjack_chat.providers.base import Listed
from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.chat import ChatRequest, Credential, OwnModelsRequest
from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.upstream import Cause, ProviderFailure


async def list_own_models(catalog: Catalog, _: Job[None], request: OwnModelsRequest) -> list[ModelInfo]:
    own = request.credential
    if (provider := catalog.providers.get(own.provider)) is None or not provider.settings.discover:
        return []
    try:
        with blaming_the_account(own):
            listed = usable(await provider.with_account(own).list_models())
    except ProviderFailure as failure:
        if failure.provider_status not in (404, 405):
            raise
        return []
    wanted = [entry for entry in listed if request.name in ("", entry.name, f"{own.provider}/{entry.name}")]
    models = [await catalog.model_of(provider, entry) for entry in wanted]
    return [model.info for model in models if model and model.info.task == "chat"]


async def find_model(catalog: Catalog, request: ChatRequest) -> Model:
    """The gateway has already found an own account's model in that account's list."""
    name, _, model = request.model.partition("/")
    if request.credential and request.model not in catalog.models and name == request.credential.provider:
        provider = catalog.providers.get(name)
        if provider and (found := await catalog.model_of(provider, Listed(model, "chat"))):
            return found
    return await catalog.resolve("chat", request.model)


@contextmanager
def blaming_the_account(own: Credential | None) -> Iterator[None]:
    """It is no 401, which would tell an app that its login to Natterjack has ended."""
    try:
        yield
    except ProviderFailure as failure:
        if own is None or failure.cause != Cause.CREDENTIALS:
            raise
        message = f"Provider '{own.provider}' refused the key or cookie of this account. Check it and its credit."
        raise Failure(Code.FORBIDDEN, message, provider_code=failure.problem.provider_code) from None
