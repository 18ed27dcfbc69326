"""An admin's test of a provider. It asks for the list of models, which costs nothing."""

import asyncio

from natterjack_bus import Job
from natterjack_chat.catalog import Catalog
from natterjack_chat.discovery import usable
from natterjack_chat.providers import KINDS
from natterjack_chat.providers.base import Provider
from natterjack_chat.providers.http import Network
from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_contracts.settings import ProviderTrial, TrialResult
from natterjack_runtime.settings import StartError
from natterjack_runtime.settings.stored import read_provider
from natterjack_runtime.upstream import ProviderFailure

ANSWER_SECONDS = 10
_UNCHECKED = "so its key is not checked. Add a model and test that."


async def try_provider(catalog: Catalog, network: Network, _: Job[None], trial: ProviderTrial) -> TrialResult:
    if trial.fields is None:
        if trial.name not in catalog.providers:
            raise Failure(Code.NOT_FOUND, "There is no provider of this name for chat or embeddings.")
        return await _ask(catalog.providers[trial.name])
    try:
        settings = read_provider(trial.name, trial.fields)
        if settings.kind not in KINDS:
            raise invalid("kind", f"a `{settings.kind}` provider has no free call to test it with.")
        provider = KINDS[settings.kind](trial.name, settings, network)
    except StartError as error:
        return TrialResult(False, str(error))
    try:
        return await _ask(provider)
    finally:
        await provider.close()


async def _ask(provider: Provider) -> TrialResult:
    try:
        listed = usable(await asyncio.wait_for(provider.list_models(), ANSWER_SECONDS))
    except TimeoutError:
        return TrialResult(False, f"It did not answer in {ANSWER_SECONDS} s.")
    except ProviderFailure as failure:
        if failure.provider_status in (404, 405):
            return TrialResult(True, f"It answers, but has no list of models at this address, {_UNCHECKED}")
        return TrialResult(False, f"Its models can't be listed: {failure.reason}.")
    if not listed:
        return TrialResult(True, f"It lists no models, {_UNCHECKED}")
    return TrialResult(True, f"It answers. Models listed: {len(listed)}.", [model.name for model in listed])
