from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Annotated, Literal

from litestar.types import ASGIApp
from msgspec import Meta, Struct

from natterjack_contracts.errors import Failure
from natterjack_contracts.media import SPEECH
from natterjack_contracts.speech import LIST_VOICES, SPEAK, SoundFormat, SpeechRequest, Voice
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.media import Name, begin_speech
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.streaming import EVENT_STREAM, stream_reply
from natterjack_gateway.pipeline.media import choose_model
from natterjack_protocols.fields import convert, unknown_fields
from natterjack_protocols.framing import sse
from natterjack_protocols.openai.errors import error_body

MEDIA_TYPES = {
    "mp3": "audio/mpeg",
    "opus": "audio/ogg",
    "aac": "audio/aac",
    "flac": "audio/flac",
    "wav": "audio/wav",
    "pcm": "audio/pcm",
}


class VoiceReference(Struct):
    id: Name


class SpeechBody(Struct):
    input: str
    model: Name | None = None
    voice: Name | VoiceReference | None = None
    response_format: SoundFormat | None = None
    speed: Annotated[float, Meta(ge=0.25, le=4)] | None = None
    instructions: Annotated[str, Meta(max_length=4096)] | None = None
    stream_format: Literal["audio", "sse"] | None = None
    voice_id: Name | None = None  # Mistral's name for `voice`
    stream: bool | None = None  # other servers' switch; the sound is always sent as it is made


class VoiceQuery(Struct):
    model: Name | None = None


class VoiceList(Struct):
    voices: list[Voice]


@route("GET", "/v1/audio/voices", query=VoiceQuery, reply=VoiceList)
async def list_voices(request: Call) -> VoiceList:
    """List a speech model's voices, its default first."""
    model = choose_model(request.pipeline, SPEECH, request.read_query(VoiceQuery).model)
    with request.while_connected():
        return VoiceList(await request.pipeline.run(LIST_VOICES, model.name))


@route("POST", "/v1/audio/speech", body=SpeechBody, produces=(*MEDIA_TYPES.values(), EVENT_STREAM))
async def create_speech(request: Call) -> ASGIApp:
    """Speak a text. The sound is sent as each sentence is ready, and `X-Natterjack-Voice` names the voice."""
    given = await request.read_object()
    body = convert(given, SpeechBody)
    voice = body.voice.id if isinstance(body.voice, VoiceReference) else body.voice or body.voice_id
    job = SpeechRequest(
        body.input, body.model or "", voice or "", body.response_format or "mp3", body.speed or 1, body.instructions
    )
    job.extra = unknown_fields(given, body)
    run, sound = await begin_speech(request, job, "input")
    if body.stream_format == "sse":
        return stream_reply(request, _events(request, sound), EVENT_STREAM, run.close, SPEAK.deadline_seconds + 60)
    return stream_reply(request, sound, MEDIA_TYPES[job.format], run.close, SPEAK.deadline_seconds + 60)


async def _events(call: Call, sound: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
    try:
        async with aclosing(sound):
            async for data in sound:
                yield sse({"type": "speech.audio.delta", "audio": data})
        yield sse({"type": "speech.audio.done"}) + b"data: [DONE]\n\n"
    except Failure as failure:
        call.scope["state"]["code"] = failure.problem.code
        yield sse(error_body(failure.problem))
