"""The engines behind providers: OpenAI's /audio/speech, and Gemini."""

import asyncio
import re
from typing import Any

from natterjack_contracts.errors import Failure
from natterjack_contracts.speech import RATE, SpeechRequest
from natterjack_runtime.media import sound
from natterjack_runtime.media.gemini import generate_media
from natterjack_runtime.media.provider import Provider
from natterjack_runtime.settings.media import SpeechSettings
from natterjack_runtime.upstream import ProviderFailure, broken
from natterjack_speech.encoding import converted
from natterjack_speech.engine import Said
from natterjack_speech.passages import passages

# Sentences go together, as a provider's intonation is better for it and its requests are limited.
LONGEST_PASSAGE = 600
GEMINI_VOICES = {
    *("Achernar", "Achird", "Algenib", "Algieba", "Alnilam", "Aoede", "Autonoe", "Callirrhoe", "Charon", "Despina"),
    *("Enceladus", "Erinome", "Fenrir", "Gacrux", "Iapetus", "Kore", "Laomedeia", "Leda", "Orus", "Puck"),
    *("Pulcherrima", "Rasalgethi", "Sadachbia", "Sadaltager", "Schedar", "Sulafat", "Umbriel", "Vindemiatrix"),
    *("Zephyr", "Zubenelgenubi"),
}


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
    usual_voice = "alloy"

    async def say(self, passage: str, voice: str, request: SpeechRequest) -> Said:
        # Compatible servers have voices of their own and no list of them, so only a refusal tells.
        if voice and voice != self._default:
            try:
                return await self._post(passage, voice, request)
            except ProviderFailure as failure:
                if failure.provider_status not in (400, 404, 422):
                    raise
        return await self._post(passage, self._default, request)

    async def _post(self, passage: str, voice: str, request: SpeechRequest) -> Said:
        # WAV is the one format that every server has, and it states its rate.
        body: dict[str, Any] = {"model": self._model, "input": passage, "voice": voice, "response_format": "wav"}
        if request.speed != 1:
            body["speed"] = request.speed
        if request.instructions:
            body["instructions"] = request.instructions
        return Said(await self._samples(*await self._provider.exchange("POST", "/audio/speech", body)), voice)


class GeminiEngine(_RemoteEngine):
    usual_voice = "Kore"

    async def say(self, passage: str, voice: str, request: SpeechRequest) -> Said:
        voice = voice.title() if voice.title() in GEMINI_VOICES else self._default
        text = f"{request.instructions}:\n{passage}" if request.instructions else passage
        config = {"voiceConfig": {"prebuiltVoiceConfig": {"voiceName": voice}}}
        blobs = await generate_media(self._provider, self._model, text, "AUDIO", speechConfig=config)
        return Said(b"".join([await self._samples(blob.data, blob.mime_type, request.speed) for blob in blobs]), voice)


def _decoded(data: bytes, media_type: str, speed: float) -> bytes:
    if media_type.startswith(("audio/l16", "audio/pcm")) and not data.startswith(b"RIFF"):
        rate = re.search(r"rate=([1-9]\d{3,5})", media_type)
        return converted(data, int(rate[1]) if rate else RATE, speed)
    return converted(b"".join(sound.decode(data, RATE)), RATE, speed)
