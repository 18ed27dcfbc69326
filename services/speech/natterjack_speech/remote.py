"""The engines behind providers: OpenAI's /audio/speech, and Gemini."""

import asyncio
import re
from array import array
from typing import Any

import msgspec
from msgspec import Struct, field

from natterjack_contracts.errors import Failure
from natterjack_contracts.speech import RATE, SpeechRequest, Voice
from natterjack_runtime.media import sound
from natterjack_runtime.media.gemini import generate_media
from natterjack_runtime.media.provider import Provider, with_extras
from natterjack_runtime.settings.media import SpeechSettings
from natterjack_runtime.upstream import ProviderFailure, broken
from natterjack_speech.dialects import DIALECTS, Dialect
from natterjack_speech.encoding import converted
from natterjack_speech.engine import Said, default_first
from natterjack_speech.passages import passages

# Sentences go together, as a provider's intonation is better for it and its requests are limited.
LONGEST_PASSAGE = 600
GEMINI_VOICES = {
    *("Achernar", "Achird", "Algenib", "Algieba", "Alnilam", "Aoede", "Autonoe", "Callirrhoe", "Charon", "Despina"),
    *("Enceladus", "Erinome", "Fenrir", "Gacrux", "Iapetus", "Kore", "Laomedeia", "Leda", "Orus", "Puck"),
    *("Pulcherrima", "Rasalgethi", "Sadachbia", "Sadaltager", "Schedar", "Sulafat", "Umbriel", "Vindemiatrix"),
    *("Zephyr", "Zubenelgenubi"),
}


class _ListedVoice(Struct):
    id: str
    name: str | None = None


class _VoiceList(Struct):
    voices: list[_ListedVoice | str] = field(default_factory=list)
    items: list[_ListedVoice | str] = field(default_factory=list)  # Mistral's name for it


class _SoundAsJson(Struct):
    audio_data: bytes = b""
    audio: bytes = b""


class _RemoteEngine:
    usual_voice: str

    def __init__(self, settings: SpeechSettings, provider: Provider, model: str) -> None:
        self._provider = provider
        self._model = model
        self._default = settings.voices.get(provider.name, self.usual_voice)

    def passages(self, text: str) -> list[str]:
        return passages(text, LONGEST_PASSAGE, gather=True)

    async def _samples(self, data: bytes, media_type: str, speed: float = 1) -> bytes:
        try:
            samples = await asyncio.to_thread(_decoded, data, media_type.lower(), speed)
        except Failure:
            samples = b""
        if not samples:
            raise broken(self._provider.name, "sent something that is not audio")
        return samples


class OpenAiEngine(_RemoteEngine):
    def __init__(self, settings: SpeechSettings, provider: Provider, model: str) -> None:
        self._dialect = DIALECTS.get(provider.settings.preset, Dialect())
        self.usual_voice = self._dialect.usual_voice
        self._format = self._dialect.formats[0]
        super().__init__(settings, provider, model)

    async def voices(self) -> list[Voice]:
        if self._dialect.voices:
            return default_first(self._default, self._dialect.voices)
        try:
            listed = await self._provider.ask("GET", self._dialect.voices_path, _VoiceList)
        except ProviderFailure as failure:
            if failure.provider_status not in (404, 405):
                raise
            listed = _VoiceList()
        given = listed.voices + listed.items
        return default_first(self._default, (v if isinstance(v, str) else Voice(v.id, v.name or v.id) for v in given))

    async def say(self, passage: str, voice: str, request: SpeechRequest) -> Said:
        # Few compatible servers list their voices, so only a refusal tells that one is missing.
        if voice and voice != self._default:
            try:
                return await self._in_any_format(passage, voice, request)
            except ProviderFailure as failure:
                if failure.provider_status not in (400, 404, 422):
                    raise
        return await self._in_any_format(passage, self._default, request)

    async def _in_any_format(self, passage: str, voice: str, request: SpeechRequest) -> Said:
        """Remembers the one that this model takes."""
        formats = sorted(self._dialect.formats, key=lambda name: name != self._format)
        while True:
            name = formats.pop(0)
            try:
                said = await self._post(passage, voice, request, name)
            except ProviderFailure as failure:
                about_format = "format" in f"{failure.problem.param} {failure.problem.message}".lower()
                if not (formats and about_format and failure.provider_status in (400, 422)):
                    raise
            else:
                self._format = name
                return said

    async def _post(self, passage: str, voice: str, request: SpeechRequest, sound_format: str) -> Said:
        dialect = self._dialect
        body: dict[str, Any] = {"model": self._model, "input": passage, "response_format": sound_format}
        body[dialect.voice_field] = voice
        if request.speed != 1 and dialect.takes_manner:
            body["speed"] = request.speed
        if request.instructions and dialect.takes_manner:
            body["instructions"] = request.instructions
        data, media_type = await with_extras(
            request.extra, lambda extra: self._provider.exchange("POST", "/audio/speech", extra | body)
        )
        if "json" in media_type:
            data, media_type = _sound_in(data), ""
        return Said(await self._samples(data, media_type, 1 if dialect.takes_manner else request.speed), voice)


class GeminiEngine(_RemoteEngine):
    usual_voice = "Kore"

    async def voices(self) -> list[Voice]:
        return default_first(self._default, sorted(GEMINI_VOICES))

    async def say(self, passage: str, voice: str, request: SpeechRequest) -> Said:
        voice = voice.title() if voice.title() in GEMINI_VOICES else self._default
        text = f"{request.instructions}:\n{passage}" if request.instructions else passage
        config = {"voiceConfig": {"prebuiltVoiceConfig": {"voiceName": voice}}}
        blobs = await generate_media(self._provider, self._model, text, "AUDIO", speechConfig=config)
        return Said(b"".join([await self._samples(blob.data, blob.mime_type, request.speed) for blob in blobs]), voice)


def _sound_in(document: bytes) -> bytes:
    try:
        reply = msgspec.json.decode(document, type=_SoundAsJson)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return b""
    return reply.audio_data or reply.audio


def _decoded(data: bytes, media_type: str, speed: float) -> bytes:
    if media_type.startswith(("audio/l16", "audio/pcm")) and not data.startswith(b"RIFF"):
        rate = re.search(r"rate=([1-9]\d{3,5})", media_type)
        if "channels=2" in media_type:
            both = array("h", data[: len(data) // 4 * 4])
            data = array(
                "h", ((left + right) // 2 for left, right in zip(both[::2], both[1::2], strict=True))
            ).tobytes()
        return converted(data, int(rate[1]) if rate else RATE, speed)
    return converted(b"".join(sound.decode(data, RATE)), RATE, speed)
