import asyncio

from litestar.types import ASGIApp
from msgspec import Struct

from natterjack_contracts.speech import SpeechRequest
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.media import Name, RecordingForm, begin_speech, transcribe_form
from natterjack_gateway.edge.replies import bytes_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.speakable import speakable_text


class TtsBody(Struct):
    text: str
    voice: Name | None = None
    model: Name | None = None


class TtsReply(Struct, rename="camel"):
    audio_content: bytes


@route("POST", "/api/tts", body=TtsBody, reply=TtsReply)
async def text_to_speech(request: Call) -> TtsReply:
    """Read Markdown aloud, as base64 of 16-bit mono PCM at 24 kHz. `X-Natterjack-Voice` names the voice."""
    body = await request.read_json(TtsBody)
    text = body.text
    if len(text) <= request.gateway.settings.speech.max_characters:  # a longer one is refused, and is not parsed
        text = await asyncio.to_thread(speakable_text, text)
    run, sound = await begin_speech(request, SpeechRequest(text, body.model or "", body.voice or ""), "text")
    with run, request.while_connected():
        return TtsReply(b"".join([data async for data in sound]))


@route("POST", "/api/stt/transcribe", form=RecordingForm, produces=("text/plain",))
async def speech_to_text(request: Call) -> ASGIApp:
    """Transcribe a recording to plain text."""
    return bytes_reply((await transcribe_form(request)).text.encode(), "text/plain; charset=utf-8")
