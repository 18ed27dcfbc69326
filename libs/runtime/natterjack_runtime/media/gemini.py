"""Gemini's generateContent, asked for a sound or a picture."""

from collections.abc import Sequence
from typing import Any

from msgspec import Struct, field

from natterjack_contracts.errors import Code
from natterjack_runtime.media.provider import Provider
from natterjack_runtime.upstream import ProviderFailure, broken

_BLOCKED = ("SAFETY", "PROHIBITED", "BLOCKLIST", "RECITATION", "SPII")


class Blob(Struct, rename="camel"):
    data: bytes
    mime_type: str = ""


class _Part(Struct, rename="camel"):
    inline_data: Blob | None = None
    text: str = ""
    thought: bool = False


class _Content(Struct):
    parts: list[_Part] = field(default_factory=list)


class _Candidate(Struct, rename="camel"):
    content: _Content = field(default_factory=_Content)
    finish_reason: str = "STOP"


class _Feedback(Struct, rename="camel"):
    block_reason: str = ""


class _Reply(Struct, rename="camel"):
    candidates: list[_Candidate] = field(default_factory=list)
    prompt_feedback: _Feedback = field(default_factory=_Feedback)


async def generate_media(
    provider: Provider, model: str, text: str, modality: str, given: Sequence[Blob] = (), **config: Any
) -> list[Blob]:
    """At least one blob. A refusal comes as a 200 that holds none."""
    body = {
        "contents": [{"role": "user", "parts": [*({"inlineData": blob} for blob in given), {"text": text}]}],
        "generationConfig": {"responseModalities": [modality], **config},
    }
    reply = await provider.ask("POST", f"/models/{model.removeprefix('models/')}:generateContent", _Reply, body)
    candidate = reply.candidates[0] if reply.candidates else _Candidate()
    reason = reply.prompt_feedback.block_reason or candidate.finish_reason
    if reply.prompt_feedback.block_reason or any(word in reason for word in _BLOCKED):
        message = f"Provider '{provider.name}' refused the request: {reason}."
        raise ProviderFailure(Code.INVALID_REQUEST, message, provider_code="content_policy_violation")
    parts = [part for part in candidate.content.parts if not part.thought]  # thinking models draw drafts
    blobs = [part.inline_data for part in parts if part.inline_data]
    if reason != "STOP" or not blobs:
        said = "".join(part.text for part in parts)[:300]
        raise broken(provider.name, f"gave no whole {modality.lower()} ({said or reason})")
    return blobs
