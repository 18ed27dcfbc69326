"""Gives a model numbered sources from the web."""

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.chat import ChatEvent, ChatRequest, Notice
from natterjack_gateway.pipeline.jobs import Pipeline


async def ground(pipeline: Pipeline, request: ChatRequest, model: ModelInfo) -> list[ChatEvent]:
    """Changes `request`, and gives the sources or a warning."""
    return [Notice("Web search is not available, so the answer has no sources.")]
