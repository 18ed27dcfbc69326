"""What workers tell gateways about the models that they serve."""

from fnmatch import fnmatchcase

from msgspec import Struct

from natterjack_contracts.money import Prices

WORKER_KINDS = ("chat", "ledger", "conversion", "transcription", "speech", "image", "search", "alerting")
WORKER_FOR_TASK = {
    "chat": "chat",
    "embedding": "chat",
    "transcription": "transcription",
    "speech": "speech",
    "image": "image",
}


class ModelInfo(Struct, frozen=True, omit_defaults=True):
    name: str
    task: str
    providers: tuple[str, ...] = ()
    prices: Prices | None = None  # the dearest route's; None when nobody knows them
    context_tokens: int | None = None
    max_output_tokens: int | None = None
    accepts: tuple[str, ...] = ()  # media types that it reads as they are, such as image/*
    aliases: tuple[str, ...] = ()
    starter: bool = False

    def reads(self, media_type: str) -> bool:
        return any(fnmatchcase(media_type, pattern) for pattern in self.accepts)


class ProviderHealth(Struct, frozen=True):
    name: str
    healthy: bool
    detail: str = ""  # also set for a healthy one whose models can't be listed
    cause: str = ""  # the kind of what `detail` says, such as dns or credentials
