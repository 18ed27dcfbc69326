"""An OpenAI-compatible provider's /audio/transcriptions."""

import io
from bisect import bisect_right
from collections.abc import AsyncGenerator
from contextlib import aclosing

import aiohttp
from msgspec import Struct
from msgspec.structs import replace

from natterjack_contracts.transcription import Segment, TranscriptionRequest, Word
from natterjack_runtime.media.children import Children
from natterjack_runtime.media.provider import Provider, with_extras
from natterjack_runtime.media.till import giving
from natterjack_runtime.settings.media import TranscriptionSettings
from natterjack_runtime.upstream import ProviderFailure
from natterjack_transcription.channels import OPPOSED
from natterjack_transcription.recording import SECOND_BYTES, Measure, windows

PART_SECONDS = 600
WHOLE_SECONDS = 1200  # some models refuse, or cut short, a longer file


class _Segment(Struct):
    start: float
    end: float
    text: str
    tokens: tuple[int, ...] | None = None
    temperature: float | None = None
    avg_logprob: float | None = None
    compression_ratio: float | None = None
    no_speech_prob: float | None = None
    speaker: str | int | None = None
    speaker_id: str | int | None = None  # Mistral's name for it


class _Reply(Struct):
    text: str
    language: str | None = None
    segments: list[_Segment] | None = None
    words: list[Word] | None = None


class RemoteEngine:
    def __init__(self, settings: TranscriptionSettings, children: Children, provider: Provider, model: str) -> None:
        self._max_bytes = settings.provider_megabytes * 1_000_000
        self._children = children
        self._provider = provider
        self._model = model
        self._gives_times = True

    async def segments(self, request: TranscriptionRequest, recording: Measure) -> AsyncGenerator[Segment, None]:
        assumed = not request.language and self._model.endswith((".en", "-en"))
        async with aclosing(self._hear(request, recording)) as heard:
            async for segment in heard:
                yield replace(segment, language_assumed=assumed)

    async def _hear(self, request: TranscriptionRequest, recording: Measure) -> AsyncGenerator[Segment, None]:
        # A provider mixes the channels by adding them.
        may_be_mixed = request.channel is None and recording.likeness >= OPPOSED
        fits = len(request.audio) <= self._max_bytes and recording.seconds <= WHOLE_SECONDS
        if recording.extension and may_be_mixed and fits:
            with giving(recording.seconds):
                reply = await self._ask(request, request.audio, recording.extension)
            for segment in _segments_of(reply, 0, recording.seconds):
                yield segment
            return
        seconds = min(PART_SECONDS, self._max_bytes // SECOND_BYTES - 1)
        async with aclosing(self._children.stream(windows, request.audio, seconds, request.channel)) as parts:
            async for part in parts:
                if part.seconds < 0.1:  # providers refuse a scrap, and it holds no word
                    continue
                with giving(part.seconds):
                    reply = await self._ask(request, part.as_wav(), "wav")
                for segment in _segments_of(reply, part.start, part.seconds):
                    yield segment

    async def _ask(self, request: TranscriptionRequest, audio: bytes, extension: str) -> _Reply:
        if request.speakers:
            return await self._post(request, audio, extension, "diarized_json")
        if self._gives_times:
            try:
                return await self._post(request, audio, extension, "verbose_json")
            except ProviderFailure as failure:
                # OpenAI's newer models give plain JSON only.
                if failure.provider_status != 400 or "verbose_json" not in failure.problem.message:
                    raise
        reply = await self._post(request, audio, extension, "json")
        self._gives_times = False
        return reply

    async def _post(self, request: TranscriptionRequest, audio: bytes, extension: str, reply_format: str) -> _Reply:
        fields = {"model": [self._model], "response_format": [reply_format]}
        for name in ("language", "prompt", "temperature"):
            if (value := getattr(request, name)) is not None:
                fields[name] = [str(value)]
        if request.word_times and reply_format == "verbose_json":
            fields["timestamp_granularities[]"] = ["word", "segment"]

        async def post(extra: dict[str, list[str]]) -> _Reply:
            form = aiohttp.FormData(quote_fields=False)  # or `[]` would be percent-encoded
            for name, values in (extra | fields).items():
                for value in values:
                    form.add_field(name, value)
            form.add_field("file", io.BytesIO(audio), filename=f"audio.{extension}")
            return await self._provider.ask("POST", "/audio/transcriptions", _Reply, form)

        return await with_extras(request.extra, post)


def _segments_of(reply: _Reply, offset: float, seconds: float) -> list[Segment]:
    """They add up to the reply's text, whatever its own segments do."""
    text = reply.text.strip()
    given = [segment for segment in reply.segments or () if segment.text.strip()]
    if "".join("".join(segment.text for segment in given).split()) != "".join(text.split()):
        given = [_Segment(0, seconds, text)] if text else []
    segments, rest = [], f" {text}"
    for segment in given:
        said = segment.text.strip()
        space = " " if rest[:1].isspace() else ""
        rest = rest.lstrip()[len(said) :]
        scores = (segment.temperature or 0, segment.avg_logprob or 0, segment.compression_ratio or 0)
        start, end = round(offset + segment.start, 3), round(offset + segment.end, 3)
        language, tokens = reply.language or "", segment.tokens or ()
        segments.append(Segment(start, end, space + said, language, (), tokens, *scores, segment.no_speech_prob or 0))
        speaker = segment.speaker_id if segment.speaker is None else segment.speaker
        segments[-1].speaker = None if speaker is None else str(speaker)
    starts = [segment.start for segment in given]
    for word in reply.words or () if segments else ():
        index = max(bisect_right(starts, word.start) - 1, 0)
        segments[index].words += (replace(word, start=round(offset + word.start, 3), end=round(offset + word.end, 3)),)
    return segments
