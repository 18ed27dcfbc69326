"""All users share the operator's account at a provider, so an id from there works only for the user who got it."""

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.chat import ChatRequest, ChatResult
from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_store.content.given_ids import given_to, note_given

MAX_IDS = 1000


async def claim_own_ids(pipeline: Pipeline, request: ChatRequest, model: ModelInfo) -> None:
    """Ties the request to the provider that has them. The worker refuses the ids that are left."""
    if not (original := request.original) or not original.foreign_ids:
        return
    if len(original.foreign_ids) > MAX_IDS:
        raise Failure(Code.TOO_LARGE, f"A request may name {MAX_IDS} things that are stored at a provider.")
    found = await pipeline.gateway.database.read(given_to, pipeline.principal.user_id, list(original.foreign_ids))
    if provider := next((name for name in model.providers if name in found), None):
        request.provider = provider
        original.foreign_ids = {one: at for one, at in original.foreign_ids.items() if one not in found[provider]}


async def note_given_ids(pipeline: Pipeline, result: ChatResult) -> None:
    """Call it before the client sees the answer's end."""
    if result.given_ids:
        provider = result.route.partition("/")[0]
        await pipeline.gateway.database.write(note_given, pipeline.principal.user_id, provider, result.given_ids)
