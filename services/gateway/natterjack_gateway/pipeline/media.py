"""Starts transcription, speech and image jobs, each with its whole price reserved."""

import re

from natterjack_bus import Run
from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.errors import invalid
from natterjack_contracts.image import ImageRequest
from natterjack_contracts.media import SPEECH, TRANSCRIPTION, MediaTask, for_picture
from natterjack_contracts.speech import SPEAK, Sound, SpeechRequest, Spoken
from natterjack_contracts.transcription import (
    MEASURE,
    TRANSCRIBE,
    Segment,
    Transcript,
    TranscriptionRequest,
    billed_seconds,
)
from natterjack_gateway.pipeline.jobs import FREE, Pipeline
from natterjack_gateway.pipeline.named_models import with_named
from natterjack_protocols.costly import named_models
from natterjack_store.content.preferences import get_preferences
from natterjack_store.spending.holds import Quote

ORIGINAL_TOKENS = 7000  # of a picture to be edited, read with high fidelity
_LANGUAGE_TAG = re.compile(r"([a-z]{2,3})([-_][a-z0-9]{1,8})*")


def choose_model(pipeline: Pipeline, task: MediaTask, name: str | None) -> ModelInfo:
    jobs = pipeline.gateway.jobs
    jobs.require_worker(task.name)
    if not jobs.fleet.has_models_for(task.name):
        raise task.unconfigured()
    return pipeline.model(task.name, name)


async def find_model(pipeline: Pipeline, task: MediaTask, name: str | None) -> ModelInfo:
    """With its prices, also where a pattern matched its name."""
    return await pipeline.find(task.name, choose_model(pipeline, task, name).name)


def quote(pipeline: Pipeline, task: MediaTask, model: ModelInfo, units: int) -> Quote:
    return Quote(fixed=task.cost(pipeline.prices(model), units))


def picture_quote(pipeline: Pipeline, model: ModelInfo, request: ImageRequest, originals: int = 0) -> Quote:
    """A model that is billed by the token also reads the prompt and the originals, perhaps once for each picture."""
    prices = pipeline.prices(with_named(pipeline, model, named_models(request.extra)))
    read = prices.of_parts({"input": len(request.prompt.encode()), "image_input": originals * ORIGINAL_TOKENS})
    return Quote(fixed=request.count * (for_picture(prices, request.extra.get("quality"), request.size).unit + read))


async def start_transcription(pipeline: Pipeline, request: TranscriptionRequest) -> Run[Segment, Transcript]:
    model = await find_model(pipeline, TRANSCRIPTION, request.model)
    request.model, request.language = model.name, _language_code(request.language)
    price = FREE
    if pipeline.has_budget and pipeline.prices(model).unit:
        seconds = billed_seconds(await pipeline.run(MEASURE, request.audio))
        price = quote(pipeline, TRANSCRIPTION, model, seconds * (2 if request.separate_channels else 1))
    return await pipeline.start(TRANSCRIBE, request, price, live=request.stream)


async def transcribe(pipeline: Pipeline, request: TranscriptionRequest) -> Transcript:
    with await start_transcription(pipeline, request) as run:
        return await run.result()


async def start_speech(pipeline: Pipeline, request: SpeechRequest) -> Run[Sound, Spoken]:
    """The user's stored voice and model are the defaults, the model only while they may use it."""
    if not (request.voice and request.model):
        stored = await pipeline.gateway.database.read(get_preferences, pipeline.principal.user_id)
        usable = {name for model in pipeline.models(SPEECH.name) for name in (model.name, *model.aliases)}
        request.voice = request.voice or stored.tts_voice or ""
        if not request.model and stored.tts_model and stored.tts_model in usable:
            request.model = stored.tts_model
    model = await find_model(pipeline, SPEECH, request.model)
    request.model = model.name
    return await pipeline.start(SPEAK, request, quote(pipeline, SPEECH, model, len(request.text)), live=True)


def _language_code(tag: str | None) -> str | None:
    """Browsers and phones give a locale, such as de-CH."""
    if not tag or tag.lower() == "auto":
        return None
    if not (match := _LANGUAGE_TAG.fullmatch(tag.strip().lower())):
        raise invalid("language", "it must be a code such as 'en' or 'de'.")
    return match[1]
