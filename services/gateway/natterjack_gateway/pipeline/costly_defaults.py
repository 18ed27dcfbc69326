"""A route's `defaults` are added by the worker, after the reservation, so the reservation must foresee them."""

from dataclasses import replace

import msgspec

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.chat import ChatRequest
from natterjack_protocols.costly import Costly, costly_in


def with_costly_defaults(asked: Costly, model: ModelInfo) -> Costly:
    """As on the most expensive route, and as if the client had overridden none of them."""
    if not model.costly_defaults:
        return asked
    added = [costly_in(ChatRequest("", [], extra=msgspec.json.decode(text))) for text in model.costly_defaults]
    every, percents = [asked, *added], dict(model.services)
    return replace(
        asked,
        service=max((one.service for one in every), key=lambda service: percents.get(service, 100)),
        us_only=any(one.us_only for one in every),
        cache_marks=next((one.cache_marks for one in added if one.long_cache), asked.cache_marks),
        tool_calls=asked.tool_calls + max(one.tool_calls for one in added),
        extra_passes=asked.extra_passes + max(one.extra_passes for one in added),
        predicted_bytes=max(one.predicted_bytes for one in every),
    )
