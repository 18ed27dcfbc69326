"""Makes a request's files readable for its model."""

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.chat import ChatEvent, ChatRequest
from natterjack_gateway.pipeline.jobs import Pipeline


async def prepare_attachments(pipeline: Pipeline, request: ChatRequest, model: ModelInfo) -> list[ChatEvent]:
    """Changes `request`, and gives the warnings. Files go to the provider as they are."""
    return []
