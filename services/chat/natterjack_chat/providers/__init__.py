"""A provider kind is one module, and one line here."""

from natterjack_chat.providers.anthropic import AnthropicProvider
from natterjack_chat.providers.base import Provider
from natterjack_chat.providers.bedrock import BedrockProvider
from natterjack_chat.providers.gemini import GeminiProvider
from natterjack_chat.providers.local import LocalProvider
from natterjack_chat.providers.ollama import OllamaProvider
from natterjack_chat.providers.openai import OpenAIProvider
from natterjack_chat.providers.vertex import VertexProvider

KINDS: dict[str, type[Provider]] = {
    "openai": OpenAIProvider,
    "anthropic": AnthropicProvider,
    "gemini": GeminiProvider,
    "bedrock": BedrockProvider,
    "vertex": VertexProvider,
    "ollama": OllamaProvider,
    "local": LocalProvider,
}
