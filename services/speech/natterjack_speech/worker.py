import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from natterjack_bus import Job, Worker
from natterjack_contracts.media import SPEECH
from natterjack_contracts.speech import LIST_VOICES, SPEAK, Sound, SpeechRequest, Spoken, Voice
from natterjack_runtime.media.children import Children
from natterjack_runtime.media.models import Attempt, Models
from natterjack_runtime.media.serving import serve_models
from natterjack_runtime.media.till import giving
from natterjack_runtime.settings import Settings
from natterjack_runtime.upstream import open_session
from natterjack_speech.encoding import Encoder
from natterjack_speech.engine import Engine
from natterjack_speech.local import LocalEngine, starter_weights
from natterjack_speech.remote import GeminiEngine, OpenAiEngine


async def speak(models: Models[Engine], job: Job[Sound], request: SpeechRequest) -> Spoken:
    return await models.run(job, request.model, partial(_read_aloud, job, request))


async def list_voices(models: Models[Engine], _: Job[None], model: str) -> list[Voice]:
    return await models.first_engine(model).voices()


async def _read_aloud(job: Job[Sound], request: SpeechRequest, attempt: Attempt[Engine]) -> Spoken:
    passages = [passage for passage in attempt.engine.passages(request.text) if passage.strip()]
    encoder, voice = Encoder(request.format), request.voice
    for number, passage in enumerate(passages, 1):
        with giving(len(passage)):
            samples, voice = await attempt.engine.say(passage.strip(), voice, request)
        attempt.units += len(passage)
        if data := await asyncio.to_thread(encoder.add, samples, last=number == len(passages)):
            attempt.sent = True
            await job.emit(Sound(data, voice, attempt.route))
    attempt.units = len(request.text)
    return Spoken(attempt.units)


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    own = settings.speech
    async with open_session() as session, Children("speech engine", own.local_processes) as children:

        def build(settings: Settings) -> Models[Engine]:
            return Models[Engine](
                SPEECH,
                settings,
                session,
                {
                    "local": partial(LocalEngine, own, children),
                    "openai": partial(OpenAiEngine, own),
                    "gemini": partial(GeminiEngine, own),
                },
                provider_seconds=own.provider_seconds,
                has_starter=starter_weights() is not None,
            )

        def handle(models: Models[Engine]) -> None:
            worker.handle(SPEAK, partial(speak, models))
            worker.handle(LIST_VOICES, partial(list_voices, models))

        worker.concurrency = own.concurrency
        await serve_models(worker, settings, build, handle)
        yield
