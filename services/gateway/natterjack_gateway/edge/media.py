"""What the APIs share in taking a recording and in answering with media."""

from collections.abc import AsyncGenerator, Iterable
from typing import Annotated, Any, TypeVar
from urllib.parse import quote

from msgspec import Meta, Struct

from natterjack_bus import Run
from natterjack_contracts.errors import invalid
from natterjack_contracts.jobs import EventT
from natterjack_contracts.speech import Sound, SpeechRequest, Spoken
from natterjack_contracts.transcription import Transcript, TranscriptionRequest
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.forms import Upload
from natterjack_gateway.pipeline.media import start_speech, transcribe

Name = Annotated[str, Meta(max_length=200)]


class RecordingOptions(Struct, kw_only=True):
    model: Name = ""
    language: Annotated[str, Meta(max_length=35)] | None = None
    prompt: Annotated[str, Meta(max_length=10_000)] | None = None
    temperature: Annotated[float, Meta(ge=0, le=1)] | None = None
    separate_channels: Annotated[bool, Meta(description="Transcribe a call's two channels apart.")] = False

    def request_for(self, file: Upload, param: str) -> TranscriptionRequest:
        if not file.data:
            raise invalid(param, "the file is empty.")
        request = TranscriptionRequest(file.data, self.model, file.name, self.language, self.prompt, self.temperature)
        request.separate_channels = self.separate_channels
        return request


class RecordingForm(RecordingOptions, kw_only=True):
    audio_file: Upload


FormT = TypeVar("FormT", bound=RecordingOptions)


async def read_recording(call: Call, shape: type[FormT]) -> FormT:
    return await call.read_form(shape, call.gateway.settings.transcription.max_megabytes << 20)


async def transcribe_form(call: Call) -> Transcript:
    form = await read_recording(call, RecordingForm)
    with call.while_connected():
        transcript = await transcribe(call.pipeline, form.request_for(form.audio_file, "audio_file"))
    describe_transcript(call, transcript)
    return transcript


def describe_transcript(call: Call, transcript: Transcript) -> None:
    name_route(call, transcript.route)
    add_warnings(call, transcript.all_warnings())


def add_warnings(call: Call, warnings: Iterable[str]) -> None:
    for warning in warnings:
        call.add_headers({"X-Natterjack-Warning": quote(warning, safe=" /:,.'()=")})


async def begin_speech(
    call: Call, request: SpeechRequest, param: str
) -> tuple[Run[Sound, Spoken], AsyncGenerator[bytes, None]]:
    """Waits for the first sound, and names its voice in a header. `param` is the API's name for the text."""
    if not request.text.strip():
        raise invalid(param, "it is empty.")
    if len(request.text) > (most := call.gateway.settings.speech.max_characters):
        raise invalid(param, f"it is longer than {most} characters.")
    with call.while_connected():
        run = await start_speech(call.pipeline, request)
    first = await first_events(call, run)
    if first:
        call.add_headers({"X-Natterjack-Voice": quote(first[0].voice, safe="#+()")})
        name_route(call, first[0].route)

    async def file(sounds: list[Sound] | None) -> AsyncGenerator[bytes, None]:
        while sounds is not None:
            yield b"".join(sound.data for sound in sounds)
            sounds = await run.next()

    return run, file(first)


def name_route(call: Call, route: str) -> None:
    # A local route may be a path on the server.
    provider, _, model = route.partition("/")
    shown = model.rstrip("/").rpartition("/")[2] if model.startswith(("/", ".", "~")) else model
    call.add_headers({"X-Natterjack-Route": quote(f"{provider}/{shown}", safe="/:@")})


async def first_events(call: Call, run: Run[EventT, Any], patience: float | None = None) -> list[EventT] | None:
    """Awaited before a stream begins, so that an early failure is still an HTTP error."""
    try:
        with call.while_connected():
            return await run.next(patience)
    except BaseException:
        run.close()
        raise
