"""What a model's name says about which of OpenAI's protocols it is served on, and what it hears."""

import re

from natterjack_contracts.chat import ChatRequest
from natterjack_protocols.efforts import gpt_version

_ONLY_RESPONSES = re.compile(r"^(o\d|gpt-[\d.]+)-pro\b|codex|computer-use|deep-research|multi-agent")
_ONLY_CHAT = re.compile(r"gpt-.*(audio|search-(preview|api))")
_CONTINUES = re.compile(r"turbo-instruct|davinci|babbage")
_HEARS = re.compile(r"audio|voxtral|omni(?!-moderation)|gemini-|ultravox", re.I)


def only_responses(model: str) -> bool:
    return bool(_ONLY_RESPONSES.search(model))


def lacks_responses(model: str) -> bool:
    return bool(_ONLY_CHAT.search(model))


def needs_responses(request: ChatRequest, model: str) -> bool:
    """From GPT-5.4, chat completions has no tools beside reasoning, and from GPT-5.6 reasoning is the default."""
    if only_responses(model):
        return True
    if not request.tools or request.reasoning_effort == "none" or request.thinking_budget == 0:
        return False
    is_asked_to_reason = request.reasoning_effort or request.thinking_budget
    return gpt_version(model) >= ((5, 4) if is_asked_to_reason else (5, 6))


def hears_audio(model: str) -> bool:
    return bool(_HEARS.search(model))


def continues_text(preset: str | None, base_url: str, model: str) -> bool:
    """Whether /completions is worth asking. A server with no preset may have it for any model."""
    if preset in ("openai", "azure"):
        return bool(_CONTINUES.search(model))
    return preset in (None, "vllm") or (preset == "deepseek" and "/beta" in base_url)
