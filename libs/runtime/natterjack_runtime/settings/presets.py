"""Where well-known providers are. How their chat protocols differ is in natterjack_protocols' `profiles.py`."""

import ipaddress
from typing import Literal, TypeAlias
from urllib.parse import urlsplit

PresetName: TypeAlias = Literal[
    "openai", "azure", "deepseek", "groq", "mistral", "openrouter", "xai", "vllm", "cerebras", "together", "fireworks",
    "perplexity", "cohere", "huggingface", "moonshot", "zai", "lmstudio", "llamacpp",
]  # fmt: skip
SELF_HOSTED_PRESETS = ("vllm", "lmstudio", "llamacpp")

PRESET_URLS: dict[PresetName, str] = {
    "openai": "https://api.openai.com/v1",
    "deepseek": "https://api.deepseek.com",
    "groq": "https://api.groq.com/openai/v1",
    "mistral": "https://api.mistral.ai/v1",
    "openrouter": "https://openrouter.ai/api/v1",
    "xai": "https://api.x.ai/v1",
    "cerebras": "https://api.cerebras.ai/v1",
    "together": "https://api.together.ai/v1",
    "fireworks": "https://api.fireworks.ai/inference/v1",
    "perplexity": "https://api.perplexity.ai",
    "cohere": "https://api.cohere.ai/compatibility/v1",
    "huggingface": "https://router.huggingface.co/v1",
    "moonshot": "https://api.moonshot.ai/v1",
    "zai": "https://api.z.ai/api/paas/v4",
    "lmstudio": "http://127.0.0.1:1234/v1",  # llama.cpp has none here, as its usual port is Natterjack's own
}
KIND_URLS = {
    "anthropic": "https://api.anthropic.com",
    "gemini": "https://generativelanguage.googleapis.com",
    "ollama": "http://127.0.0.1:11434",
}
_PRIVATE_ENDINGS = (".localhost", ".local", ".internal", ".lan", ".home.arpa", ".svc")


def is_private(url: str) -> bool:
    """Judged by the address as it is written, with no look-up."""
    host = (urlsplit(url).hostname or "").rstrip(".")
    try:
        return not ipaddress.ip_address(host).is_global
    except ValueError:
        return "." not in host or host.endswith(_PRIVATE_ENDINGS)


def preset_at(url: str) -> PresetName | None:
    host = urlsplit(url).hostname or ""
    if host.endswith((".openai.azure.com", ".cognitiveservices.azure.com", ".services.ai.azure.com")):
        return "azure"
    if host == "api.together.xyz":  # its older address
        return "together"
    if is_private(url):
        return None
    return next((name for name, known in PRESET_URLS.items() if urlsplit(known).hostname == host), None)


def bedrock_url(region: str) -> str:
    return f"https://bedrock-runtime.{region}.amazonaws.com{'.cn' if region.startswith('cn-') else ''}"


def vertex_url(location: str) -> str:
    if location in ("us", "eu"):
        return f"https://aiplatform.{location}.rep.googleapis.com"
    return f"https://{'' if location == 'global' else f'{location}-'}aiplatform.googleapis.com"
