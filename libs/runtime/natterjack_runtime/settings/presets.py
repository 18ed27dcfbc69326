"""Where well-known providers are. How their chat protocols differ is in the chat worker's `profiles.py`."""

import ipaddress
from typing import Literal, TypeAlias
from urllib.parse import urlsplit

PresetName: TypeAlias = Literal["openai", "azure", "deepseek", "groq", "mistral", "openrouter", "xai", "vllm"]

PRESET_URLS: dict[PresetName, str] = {
    "openai": "https://api.openai.com/v1",
    "deepseek": "https://api.deepseek.com",
    "groq": "https://api.groq.com/openai/v1",
    "mistral": "https://api.mistral.ai/v1",
    "openrouter": "https://openrouter.ai/api/v1",
    "xai": "https://api.x.ai/v1",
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
    if host.endswith(".openai.azure.com"):
        return "azure"
    return next((name for name, known in PRESET_URLS.items() if urlsplit(known).hostname == host), None)
