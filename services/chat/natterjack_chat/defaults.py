"""The providers that the usual variables name, for a start with none configured for chat."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

import msgspec

from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.settings.models import ProviderSettings

# The variables of each maker's own SDK: its key, and its address.
VARIABLES = {
    "openai": ("OPENAI_API_KEY", "OPENAI_BASE_URL"),
    "anthropic": ("ANTHROPIC_API_KEY", "ANTHROPIC_BASE_URL"),
    "gemini": ("GEMINI_API_KEY", "GOOGLE_GEMINI_BASE_URL"),
}
OLLAMA_PORT = 11434
_IMAGE_KINDS = ("fal", "sdapi")


def configured_for_chat(settings: Settings) -> list[str]:
    """The providers, less those that only other tasks' models name, such as a Whisper server."""
    tasks: dict[str, set[str]] = {}
    for model in settings.models.values():
        for route in model.routes:
            tasks.setdefault(route.partition("/")[0], set()).add(model.task)
    talking = (name for name, provider in settings.providers.items() if provider.kind not in _IMAGE_KINDS)
    return [name for name in talking if "chat" in tasks.get(name, {"chat"})]


def providers_from_variables(settings: Settings, environ: Mapping[str, str]) -> dict[str, ProviderSettings]:
    providers = {}
    for kind, (key_variable, url_variable) in VARIABLES.items():
        if key := environ.get(key_variable, "").strip():
            url = environ.get(url_variable, "").strip() or None
            preset = "openai" if kind == "openai" and url is None else None
            blamed = f"{key_variable} or {url_variable}"
            providers[kind] = _provider(blamed, kind=kind, api_key=key, base_url=url, preset=preset)
    if host := environ.get("OLLAMA_HOST", "").strip():
        providers["ollama"] = _provider("OLLAMA_HOST", kind="ollama", base_url=_ollama_url(host))
    # A shell that is set up to call Natterjack holds the same variables.
    return {name: provider for name, provider in providers.items() if not _is_this_gateway(provider, settings)}


def _provider(variables: str, **fields: Any) -> ProviderSettings:
    try:
        return msgspec.convert(fields, ProviderSettings)
    except msgspec.ValidationError as error:
        raise StartError(f"Wrong variable {variables}: {error}.") from None


def _ollama_url(host: str) -> str:
    """Ollama's server reads the same variable as the address to bind, so it may be `0.0.0.0` or only `:port`."""
    scheme, _, rest = host.rpartition("://")
    address, slash, path = rest.partition("/")
    if not scheme and ":" not in address.rpartition("]")[2]:
        address += f":{OLLAMA_PORT}"
    if address.partition(":")[0] in ("", "0.0.0.0"):
        address = "127.0.0.1" + address.removeprefix("0.0.0.0")
    return f"{scheme or 'http'}://{address}{slash}{path}"


def _is_this_gateway(provider: ProviderSettings, settings: Settings) -> bool:
    address = urlsplit(provider.base_url or "")
    return address.port == settings.port and address.hostname in ("127.0.0.1", "localhost", "::1", settings.host)
