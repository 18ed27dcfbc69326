from decimal import Decimal
from typing import Annotated, Literal

from msgspec import field

from natterjack_contracts.money import Prices, to_nanos
from natterjack_runtime.settings.section import Section, check_amounts, doc


class ProviderSettings(Section):
    kind: Annotated[
        Literal["openai", "anthropic", "gemini", "ollama", "local", "fal", "sdapi"],
        doc("Its protocol. `openai` is any compatible server."),
    ] = "openai"
    base_url: Annotated[str, doc("Its address.", pattern=r"^https?://[^/\s]+\S*$")] | None = None
    api_key: Annotated[str, doc("Its key, best given as `env:NAME`.")] | None = None
    headers: Annotated[dict[str, str], doc("More headers for each request.")] = field(default_factory=dict)
    prefill: Annotated[bool, doc("It continues a trailing assistant message.")] = False
    always_stream: Annotated[
        bool, doc("Stream from it even when the client does not, so that an abandoned answer is metered by the token.")
    ] = False
    context_tokens: Annotated[int, doc("Context size of a `local` chat model.", ge=256)] = 8192


class ModelSettings(Section):
    routes: Annotated[list[str], doc("`provider/its model name`; later ones are fallbacks.", min_length=1)]
    task: Annotated[Literal["chat", "embedding", "transcription", "speech", "image"], doc("What it does.")] = "chat"
    aliases: Annotated[list[str], doc("Other names that clients may use.")] = field(default_factory=list)
    input_price: Annotated[Decimal, doc("EUR for a million input tokens.")] | None = None
    output_price: Annotated[Decimal, doc("EUR for a million output tokens.")] | None = None
    cached_input_price: Annotated[Decimal, doc("EUR for a million cached tokens.")] | None = None
    image_price: Annotated[Decimal, doc("EUR for an image.")] | None = None
    minute_price: Annotated[Decimal, doc("EUR for a minute of transcribed audio.")] | None = None
    character_price: Annotated[Decimal, doc("EUR for a thousand spoken characters.")] | None = None
    context_tokens: Annotated[int, doc("Its context size.", ge=1)] | None = None
    max_output_tokens: Annotated[int, doc("Its longest answer.", ge=1)] | None = None
    accepts: Annotated[list[str], doc("Media types that it reads as they are, such as `image/*`.")] | None = None

    def __post_init__(self) -> None:
        check_amounts(self, *(name for name in self.__struct_fields__ if name.endswith("_price")))
        for route in self.routes:
            provider, _, model = route.partition("/")
            if not provider or not model:
                raise ValueError(f"`routes`: '{route}' is not of the form provider/model")

    @property
    def prices(self) -> Prices | None:
        """None when the settings name no price at all."""
        unit = next((p for p in (self.image_price, self.minute_price, self.character_price) if p is not None), None)
        if unit is None and self.input_price is None and self.output_price is None:
            return None
        return Prices(
            input=to_nanos(self.input_price or Decimal()),
            output=to_nanos(self.output_price or Decimal()),
            cached_input=None if self.cached_input_price is None else to_nanos(self.cached_input_price),
            unit=to_nanos(unit or Decimal()),
        )
