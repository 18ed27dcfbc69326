"""One entry of `model_list`, which is one route."""

import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from natterjack_cli.litellm.reading import LeftOut, Table, values_in
from natterjack_cli.litellm.variables import Variables
from natterjack_cli.litellm.vendors import provider_fields, split_model
from natterjack_contracts.catalog import WORKER_FOR_TASK
from natterjack_contracts.settings import Fields
from natterjack_runtime.pricing.price_list import list_price
from natterjack_runtime.settings.models import ProviderSettings
from natterjack_runtime.settings.routes import RouteSettings

Seconds = Annotated[float, Meta(gt=0, le=1e7)]
Count = Annotated[int, Meta(ge=1, le=2**40)]
Share = Annotated[float, Meta(ge=0, le=1e15)]

_TASK_OF_MODE = {
    **dict.fromkeys(("chat", "completion", "responses"), "chat"),
    "image_generation": "image",
    "image_edit": "image",
    "audio_transcription": "transcription",
    "audio_speech": "speech",
}
_TASK_BY_NAME = {
    "rerank": "rerank",
    r"embed|(^|/)(bge|e5|gte|voyage)-|minilm": "embedding",
    "whisper|transcribe": "transcription",
    r"(^|[-/])tts": "speech",
    "dall-e|gpt-image|imagen|flux|stable-diffusion|stability|nova-canvas|titan-image": "image",
    "realtime": "realtime",
    "moderation": "moderation",
    "^(sora|veo)": "video_generation",
}
KINDS_FOR_TASK = {
    "chat": ("openai", "anthropic", "gemini", "ollama", "bedrock", "vertex"),
    "embedding": ("openai", "gemini", "ollama", "bedrock", "vertex"),
    "rerank": ("openai",),
    "transcription": ("openai",),
    "speech": ("openai", "gemini"),
    "image": ("openai", "gemini", "fal"),
}
# LiteLLM's name for a price, ours, and how many of its units make one of ours.
_TOKEN_PRICES = (
    ("input_cost_per_token", "input_price", 10**6),
    ("output_cost_per_token", "output_price", 10**6),
    ("cache_read_input_token_cost", "cached_input_price", 10**6),
    ("cache_creation_input_token_cost", "cache_write_price", 10**6),
)
_UNIT_PRICES = {
    "transcription": (("input_cost_per_second", "minute_price", 60),),
    "speech": (("input_cost_per_character", "character_price", 1000),),
    "image": (("input_cost_per_image", "image_price", 1), ("output_cost_per_image", "image_price", 1)),
}
_PARAMETERS = (
    *("temperature", "top_p", "top_k", "min_p", "seed", "stop", "max_tokens", "max_completion_tokens", "dimensions"),
    *("frequency_penalty", "presence_penalty", "repetition_penalty", "logit_bias", "parallel_tool_calls"),
    *("reasoning_effort", "thinking", "verbosity", "service_tier", "safety_settings", "chat_template_kwargs"),
)
_PRICE_LISTS = {"azure": "azure", "bedrock": "aws", "vertex": "google"}
_STAND_INS = {"base_url": "https://example.com", "region": "us-east-1", "location": "global"}


@dataclass
class Deployment:
    group: str
    entry: Table
    vendor: str
    provider: Fields
    model: str
    task: str
    own: Fields  # what `per_route` takes
    limits: dict[str, int]
    dollars: dict[str, Decimal]
    priced_as: str | None
    shares: dict[str, float]  # its weight, rpm and tpm
    order: int | None
    prefix: str  # LiteLLM's name for the provider
    has_mode: bool
    route: str = ""  # once its provider has a name


def read_deployment(entry: Table, credentials: dict[str, Any], variables: Variables) -> Deployment:
    if not (group := entry.take("model_name", str)):
        raise LeftOut("it has no `model_name`")
    params, info = entry.table("litellm_params"), entry.table("model_info")
    if name := params.take("litellm_credential_name", str):
        if name not in credentials:
            raise LeftOut(f"its credential '{name}' is not in `credential_list`")
        params.fill_from(credentials[name])
    if params.take("mock_response", Any) is not None:
        raise LeftOut("it has a `mock_response`, and Natterjack never makes up an answer")
    prefix, vendor, model = split_model(params, variables, group)
    try:
        provider = variables.rewrite(provider_fields(vendor, model, params, variables))
    except ValueError:
        raise LeftOut("its `api_base` is not a URL") from None
    stand_ins = {key: _STAND_INS.get(key, "x") for key, value in provider.items() if str(value).startswith("env:")}
    kind = _checked(provider | stand_ins, ProviderSettings).kind
    task = _task(mode := info.take("mode", str) or params.take("mode", str), model, kind)
    provider = provider_for_task(provider, vendor.name, task)
    limits = {
        "context_tokens": info.take("max_input_tokens", Count),
        "max_output_tokens": info.take("max_output_tokens", Count),
    }
    info.take("id", Any)  # it means nothing outside LiteLLM
    deployment = Deployment(
        *(group, entry, vendor.name, provider, model, task, _route_settings(params, task)),
        limits={name: limit for name, limit in limits.items() if limit},
        dollars=_prices(info, task) | _prices(params, task),
        priced_as=_priced_as(info, vendor.name) or _priced_as(params, vendor.name),
        shares=_shares(entry, params),
        order=params.take("order", int),
        prefix=prefix,
        has_mode=bool(mode),
    )
    for table in (entry, params, info):
        table.note_the_rest()
    return deployment


def provider_for_task(provider: Fields, vendor: str, task: str) -> Fields:
    if task == "rerank" and vendor == "cohere":  # its OpenAI-compatible address has no /rerank
        return {"base_url": "https://api.cohere.com/v2"} | {k: v for k, v in provider.items() if k != "preset"}
    return provider


def task_by_name(model: str) -> str | None:
    return next((task for pattern, task in _TASK_BY_NAME.items() if re.search(pattern, model, re.IGNORECASE)), None)


def _priced_as(table: Table, vendor: str) -> str | None:
    """A `priced_as` that is not in the price list would stop the start."""
    if not (name := (table.take("base_model", str) or "").rpartition("/")[2]):
        return None
    if any(list_price(where, "", name, Decimal(1)) for where in (_PRICE_LISTS.get(vendor, ""), "")):
        return name
    table.note("base_model", "it is not in the price list, so give the model a price")
    return None


def _task(mode: str | None, model: str, kind: str) -> str:
    task = _TASK_OF_MODE.get(mode, mode) if mode else task_by_name(model) or ("image" if kind == "fal" else "chat")
    if task not in WORKER_FOR_TASK:
        raise LeftOut(f"{task} models are not served")
    if kind not in KINDS_FOR_TASK.get(task, ()):
        raise LeftOut(f"{task} models are not served from a provider of kind `{kind}`")
    return task


def _route_settings(params: Table, task: str) -> Fields:
    if WORKER_FOR_TASK[task] != "chat":
        return {}
    defaults = {name: params.take(name, Any) for name in _PARAMETERS} | (params.take("extra_body", dict) or {})
    wanted = [
        ("whole_answer_seconds", "timeout", params.take("timeout", Seconds) or params.take("request_timeout", Seconds)),
        ("first_token_seconds", "stream_timeout", params.take("stream_timeout", Seconds)),
        ("max_concurrent", "max_parallel_requests", params.take("max_parallel_requests", Count)),
        *(
            ("drop", "additional_drop_params", [name])
            for name in params.take("additional_drop_params", list[str]) or ()
        ),
        *(("defaults", str(name), {str(name): value}) for name, value in defaults.items() if value is not None),
    ]
    own: Fields = {}
    for ours, theirs, value in wanted:
        if value is None:
            continue
        more = own | {ours: own.get(ours, {}) | value if ours == "defaults" else value}
        if ours == "drop":
            more[ours] = own.get(ours, []) + value
        try:
            if any(part is None or str(part).startswith("os.environ/") for part in values_in(value)):
                raise LeftOut("a default can't hold a null or a variable")
            _checked(more, RouteSettings)
            own = msgspec.to_builtins(more, str_keys=True)
        except (LeftOut, TypeError) as reason:
            params.note(theirs, str(reason))
    return own


def _prices(table: Table, task: str) -> dict[str, Decimal]:
    prices = {}
    for theirs, ours, units in (*_TOKEN_PRICES, *_UNIT_PRICES.get(task, ())):
        if (price := table.take(theirs, Annotated[float, Meta(ge=0, le=100)])) is not None:
            prices[ours] = Decimal(str(price)) * units
    return prices


def _shares(entry: Table, params: Table) -> dict[str, float]:
    shares = {}
    for name in ("weight", "rpm", "tpm"):
        for table in (entry, params):
            if (share := table.take(name, Share)) is not None:
                shares[name] = share
                if name != "weight":
                    table.note(name, "it is not enforced as a limit; a provider's 429 moves on to the next route")
    return shares


def _checked(fields: Fields, shape: Any) -> Any:
    try:
        return msgspec.convert(fields, shape, strict=False)
    except msgspec.ValidationError as error:
        raise LeftOut(str(error).replace("`$.", "`")) from None
