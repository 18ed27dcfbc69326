from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Annotated, Literal

from litestar.types import ASGIApp
from msgspec import Meta, Struct

from natterjack_contracts.errors import Failure
from natterjack_contracts.speech import SPEAK, SoundFormat, SpeechRequest
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.media import Name, begin_speech
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.streaming import EVENT_STREAM, stream_reply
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


@route("POST", "/v1/audio/speech", body=SpeechBody, produces=(*MEDIA_TYPES.values(), EVENT_STREAM))
async def create_speech(request: Call) -> ASGIApp:
    """Speak a text. The sound is sent as each sentence is ready, and `X-Natterjack-Voice` names the voice."""
    body = await request.read_json(SpeechBody)
    voice = body.voice.id if isinstance(body.voice, VoiceReference) else body.voice
    job = SpeechRequest(
        body.input, body.model or "", voice or "", body.response_format or "mp3", body.speed or 1, body.instructions
    )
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
