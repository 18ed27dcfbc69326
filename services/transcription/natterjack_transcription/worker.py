from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from natterjack_bus import Job, Worker
from natterjack_contracts.errors import invalid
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
from natterjack_runtime.media.serving import serve_models
from natterjack_runtime.settings import Settings
from natterjack_runtime.upstream import open_session
from natterjack_transcription.channels import IDENTICAL
from natterjack_transcription.doubts import doubts_about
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
        if request.separate_channels and recording.channels > 2:
            raise invalid("separate_channels", f"it takes two channels, and the recording has {recording.channels}.")
        return await self.models.run(job, request.model, partial(_listen, job, request, recording))


async def _listen(
    job: Job[Segment], request: TranscriptionRequest, recording: Measure, attempt: Attempt[Engine]
) -> Transcript:
    channels = 2 if request.separate_channels and abs(recording.likeness) < IDENTICAL else 1
    segments: list[Segment] = []
    async with aclosing((_hear_call if channels == 2 else _hear)(request, recording, attempt)) as heard:
        async for segment in heard:
            if not segments:
                segment.text = segment.text.lstrip()
            segments.append(segment)
            if request.stream:
                attempt.sent = True
                await job.emit(segment)
    attempt.units = channels * billed_seconds(recording.seconds)
    text = "".join(segment.text for segment in segments)
    language = request.language or (segments[0].language if segments else "")
    warnings = doubts_about(segments)
    if request.separate_channels and channels == 1:
        warnings.append("The recording has one channel, or the same sound on both, so it was not separated.")
    return Transcript(
        *(text, language, recording.seconds, attempt.model, tuple(segments), attempt.route),
        channels=channels,
        warnings=tuple(warnings),
        language_assumed=any(segment.language_assumed for segment in segments),
    )


async def _hear(
    request: TranscriptionRequest, recording: Measure, attempt: Attempt[Engine], billed_before: int = 0
) -> AsyncGenerator[Segment, None]:
    async with aclosing(attempt.engine.segments(request, recording)) as heard:
        async for segment in heard:
            if segment.text.strip():
                attempt.units = billed_before + billed_seconds(max(min(segment.end, recording.seconds), 0))
                yield segment


async def _hear_call(
    request: TranscriptionRequest, recording: Measure, attempt: Attempt[Engine]
) -> AsyncGenerator[Segment, None]:
    """Both channels in the order of speaking. Each turn starts a line with its channel's number."""
    segments = []
    for channel in (1, 2):
        billed_before = (channel - 1) * billed_seconds(recording.seconds)
        async with aclosing(_hear(replace(request, channel=channel), recording, attempt, billed_before)) as heard:
            segments += [replace(segment, channel=channel) async for segment in heard]
    speaking = None
    for segment in sorted(segments, key=lambda segment: segment.start):
        if segment.channel != speaking:
            speaking, segment.text = segment.channel, f"\nChannel {segment.channel}: {segment.text.lstrip()}"
        yield segment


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

        def build(settings: Settings) -> Models[Engine]:
            return Models[Engine](
                TRANSCRIPTION,
                settings,
                session,
                {"local": partial(LocalEngine, own, children), "openai": partial(RemoteEngine, own, children)},
                provider_seconds=own.provider_seconds,
                has_starter=starter_weights() is not None,
            )

        def handle(models: Models[Engine]) -> None:
            transcriber = Transcriber(models, children, own.max_minutes)
            worker.handle(TRANSCRIBE, transcriber.transcribe)
            worker.handle(MEASURE, transcriber.measure)

        worker.concurrency = concurrency
        await serve_models(worker, settings, build, handle)
        yield
