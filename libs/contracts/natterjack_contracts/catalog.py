"""What workers tell gateways about the models that they serve."""

import time
from collections.abc import Sequence
from fnmatch import fnmatchcase

from msgspec import Struct
from msgspec.structs import replace

from natterjack_contracts.jobs import Operation
from natterjack_contracts.money import Prices

WORKER_KINDS = ("chat", "ledger", "conversion", "transcription", "speech", "image", "search", "alerting")
WORKER_FOR_TASK = {
    "chat": "chat",
    "embedding": "chat",
    "rerank": "chat",
    "transcription": "transcription",
    "speech": "speech",
    "image": "image",
}
USUAL_SERVICES = (("priority", 200), ("fast", 200))  # percent of the standard price, where the list names none
US_ONLY_PERCENT = 110  # Anthropic's surcharge for `inference_geo: "us"`


class Offer(Struct, frozen=True, omit_defaults=True):
    """What one of a model's routes gives."""

    provider: str
    prices: Prices | None = None
    context_tokens: int | None = None
    max_output_tokens: int | None = None


class ModelInfo(Struct, frozen=True, omit_defaults=True):
    name: str
    task: str
    providers: tuple[str, ...] = ()
    prices: Prices | None = None  # the most expensive route's; None when nobody knows them
    context_tokens: int | None = None  # the smallest that a route is known to have, as is the next
    max_output_tokens: int | None = None
    accepts: tuple[str, ...] = ()  # media types that it reads as they are, such as image/*
    aliases: tuple[str, ...] = ()
    starter: bool = False
    kind: str = ""  # of its first provider, such as gemini
    offers: tuple[Offer, ...] = ()  # left out for a model with one route, as thousands are announced at once
    routes: tuple[str, ...] = ()  # left out where the name is the only route
    services: tuple[tuple[str, int], ...] = USUAL_SERVICES  # the service tiers that cost more, in percent of `prices`
    short_prompt: tuple[int, Prices] | None = None  # lower prices, for a prompt of up to this many tokens
    picture_tokens: int = 0  # the most that a picture counts for, where that is unusually many
    unlisted: bool = False  # it answers to its name, but is in no list and is never the default
    searches_in: str = ""  # the protocol in which its first provider has a web search of its own
    reads_office_files: bool = False  # on every route, when it is asked through the Responses API
    costly_defaults: tuple[bytes, ...] = ()  # as JSON, the routes' `defaults` that make a request cost more
    match: tuple[str, ...] = ()  # it serves the names that match these patterns, and not its own
    is_sketch: bool = False  # made from a pattern; DESCRIBE_MODEL gives the rest, such as its prices
    made_at: float = 0  # makes each new sketch differ from the last, so that gateways ask again

    def offer_of(self, provider: str) -> Offer:
        """That of the provider's first route."""
        found = next((offer for offer in self.offers if offer.provider == provider), None)
        return found or Offer(provider, self.prices, self.context_tokens, self.max_output_tokens)

    def reads(self, media_type: str) -> bool:
        return any(fnmatchcase(media_type, pattern) for pattern in self.accepts)


def sketch_of(model: ModelInfo, match: Sequence[str]) -> ModelInfo:
    """How a model with patterns is announced. Its prices depend on the name that is asked for."""
    unpriced = replace(model, prices=None, short_prompt=None, offers=())
    return replace(unpriced, match=tuple(match), is_sketch=True, unlisted=True, made_at=time.time())


class WantedModel(Struct, frozen=True):
    task: str
    name: str


DESCRIBE_MODEL: dict[str, Operation[WantedModel, None, ModelInfo]] = {
    kind: Operation(kind, "describe_model", request=WantedModel, result=ModelInfo, deadline_seconds=60, metered=False)
    for kind in WORKER_FOR_TASK.values()
}


class ProviderHealth(Struct, frozen=True):
    name: str
    healthy: bool
    detail: str = ""  # also set for a healthy one whose models can't be listed
    cause: str = ""  # the kind of what `detail` says, such as dns or credentials
