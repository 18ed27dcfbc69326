from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass
from functools import partial

from natterjack_bus import Job, Worker
from natterjack_contracts.media import TRANSCRIPTION
from natterjack_contracts.transcription import (
    MEASURE,
    TRANSCRIBE,
    Segment,
    Transcript,
    TranscriptionRequest,
    billed_seconds,
)
from natterjack_runtime.media.children import Children
from natterjack_runtime.media.models import Attempt, Models
from natterjack_runtime.settings import Settings
from natterjack_runtime.upstream import open_session
from natterjack_transcription.local import LocalEngine, starter_weights
from natterjack_transcription.recording import Measure, measure
from natterjack_transcription.remote import RemoteEngine

Engine = LocalEngine | RemoteEngine


@dataclass(frozen=True)
class Transcriber:
    models: Models[Engine]
    children: Children
    max_minutes: float

    async def measure(self, _: Job[None], audio: bytes) -> float:
        return (await self.children.call(measure, audio, self.max_minutes)).seconds

    async def transcribe(self, job: Job[Segment], request: TranscriptionRequest) -> Transcript:
        recording = await self.children.call(measure, request.audio, self.max_minutes)
        return await self.models.run(job, request.model, partial(_listen, job, request, recording))


async def _listen(
    job: Job[Segment], request: TranscriptionRequest, recording: Measure, attempt: Attempt[Engine]
) -> Transcript:
    segments: list[Segment] = []
    async with aclosing(attempt.engine.segments(request, recording)) as heard:
        async for segment in heard:
            if not segment.text.strip():
                continue
            if not segments:
                segment.text = segment.text.lstrip()
            segments.append(segment)
            attempt.units = billed_seconds(max(min(segment.end, recording.seconds), 0))
            if request.stream:
                attempt.sent = True
                await job.emit(segment)
    attempt.units = billed_seconds(recording.seconds)
    text = "".join(segment.text for segment in segments)
    language = request.language or (segments[0].language if segments else "")
    return Transcript(text, language, recording.seconds, attempt.model, tuple(segments), attempt.route)


def _usual_concurrency(settings: Settings) -> int:
    """A local job takes whole cores and its own copy of the model. A provider's mostly waits."""
    routes = [route for model in settings.models_for(TRANSCRIPTION.name).values() for route in model.routes]
    kinds = {settings.providers[route.partition("/")[0]].kind for route in routes}
    return 8 if kinds and "local" not in kinds else 2


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    own = settings.transcription
    concurrency = own.concurrency or _usual_concurrency(settings)
    async with open_session() as session, Children("transcription engine", concurrency) as children:
        models = Models[Engine](
            TRANSCRIPTION,
            settings,
            session,
            {"local": partial(LocalEngine, own, children), "openai": partial(RemoteEngine, own, children)},
            provider_seconds=own.provider_seconds,
            has_starter=starter_weights() is not None,
        )
        transcriber = Transcriber(models, children, own.max_minutes)
        worker.concurrency = concurrency
        worker.announce(models.infos)
        worker.handle(TRANSCRIBE, transcriber.transcribe)
        worker.handle(MEASURE, transcriber.measure)
        yield
