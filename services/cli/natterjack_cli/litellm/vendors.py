"""LiteLLM's names for providers, and the settings that stand for each."""

import re
from fnmatch import fnmatchcase
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from natterjack_cli.litellm.reading import LeftOut, Table
from natterjack_cli.litellm.variables import Variables
from natterjack_contracts.settings import Fields


class Vendor(NamedTuple):
    name: str
    fields: Fields
    key_variable: str | None = None  # where LiteLLM looks when a deployment names no key
    address_variable: str | None = None  # for one that has no address of its own


def _preset(name: str, key_variable: str | None = None, address_variable: str | None = None) -> Vendor:
    return Vendor(name, {"preset": name}, key_variable, address_variable)


_COMPATIBLE = {
    "ai21": ("https://api.ai21.com/studio/v1", "AI21_API_KEY"),
    "baseten": ("https://inference.baseten.co/v1", "BASETEN_API_KEY"),
    "chutes": ("https://llm.chutes.ai/v1", "CHUTES_API_KEY"),
    "codestral": ("https://codestral.mistral.ai/v1", "CODESTRAL_API_KEY"),
    "dashscope": ("https://dashscope.aliyuncs.com/compatible-mode/v1", "DASHSCOPE_API_KEY"),
    "deepinfra": ("https://api.deepinfra.com/v1/openai", "DEEPINFRA_API_KEY"),
    "featherless_ai": ("https://api.featherless.ai/v1", "FEATHERLESS_AI_API_KEY"),
    "friendliai": ("https://api.friendli.ai/serverless/v1", "FRIENDLI_TOKEN"),
    "hyperbolic": ("https://api.hyperbolic.xyz/v1", "HYPERBOLIC_API_KEY"),
    "lambda_ai": ("https://api.lambda.ai/v1", "LAMBDA_API_KEY"),
    "minimax": ("https://api.minimax.io/v1", "MINIMAX_API_KEY"),
    "ovhcloud": ("https://oai.endpoints.kepler.ai.cloud.ovh.net/v1", "OVHCLOUD_API_KEY"),
    "scaleway": ("https://api.scaleway.ai/v1", "SCW_SECRET_KEY"),
    "github": ("https://models.inference.ai.azure.com", "GITHUB_API_KEY"),
    "jina_ai": ("https://api.jina.ai/v1", "JINA_AI_API_KEY"),
    "meta_llama": ("https://api.llama.com/compat/v1", "LLAMA_API_KEY"),
    "nebius": ("https://api.studio.nebius.ai/v1", "NEBIUS_API_KEY"),
    "novita": ("https://api.novita.ai/v3/openai", "NOVITA_API_KEY"),
    "nvidia_nim": ("https://integrate.api.nvidia.com/v1", "NVIDIA_NIM_API_KEY"),
    "sambanova": ("https://api.sambanova.ai/v1", "SAMBANOVA_API_KEY"),
    "vercel_ai_gateway": ("https://ai-gateway.vercel.sh/v1", "VERCEL_AI_GATEWAY_API_KEY"),
    "voyage": ("https://api.voyageai.com/v1", "VOYAGE_API_KEY"),
    "volcengine": ("https://ark.cn-beijing.volces.com/api/v3", "VOLCENGINE_API_KEY"),
}
_AT_THEIR_OWN_ADDRESS = ("custom_openai", "databricks", "infinity", "litellm_proxy", "openai_like", "xinference")
_SAME_NAME = ("openai", "cerebras", "cohere", "deepseek", "groq", "huggingface", "mistral", "moonshot", "openrouter")
VENDORS = {
    **{name: _preset(name, f"{name.upper()}_API_KEY") for name in (*_SAME_NAME, "xai", "zai")},
    **{name: Vendor(name, {"base_url": url}, key) for name, (url, key) in _COMPATIBLE.items()},
    **{name: Vendor(name, {}, None, f"{name.upper()}_API_BASE") for name in _AT_THEIR_OWN_ADDRESS},
    "anthropic": Vendor("anthropic", {"kind": "anthropic"}, "ANTHROPIC_API_KEY"),
    "azure": _preset("azure", "AZURE_API_KEY", "AZURE_API_BASE"),
    "azure_ai": Vendor("azure_ai", {}, "AZURE_AI_API_KEY", "AZURE_AI_API_BASE"),
    "bedrock": Vendor("bedrock", {"kind": "bedrock"}),
    "cloudflare": Vendor("cloudflare", {}, "CLOUDFLARE_API_KEY"),
    "fal_ai": Vendor("fal", {"kind": "fal"}, "FAL_AI_API_KEY"),
    "fireworks_ai": _preset("fireworks", "FIREWORKS_AI_API_KEY"),
    "gemini": Vendor("gemini", {"kind": "gemini"}, "GEMINI_API_KEY"),
    "hosted_vllm": _preset("vllm", None, "HOSTED_VLLM_API_BASE"),
    "llamafile": _preset("llamacpp", None, "LLAMAFILE_API_BASE"),
    "lm_studio": _preset("lmstudio"),
    "ollama": Vendor("ollama", {"kind": "ollama"}),
    "perplexity": _preset("perplexity", "PERPLEXITYAI_API_KEY"),
    "together_ai": _preset("together", "TOGETHERAI_API_KEY"),
    "vertex_ai": Vendor("vertex", {"kind": "vertex"}),
}
_OTHER_NAMES = {
    "ai21_chat": "ai21",
    "aiohttp_openai": "openai",
    "bedrock_converse": "bedrock",
    "cohere_chat": "cohere",
    "ollama_chat": "ollama",
    "text-completion-codestral": "codestral",
    "vertex": "vertex_ai",
    "vertex_ai_beta": "vertex_ai",
}
# LiteLLM finds the provider of a well-known model by itself.
BARE_NAMES = {
    "openai": (
        *("gpt-*", "chatgpt-*", "ft:gpt-*", "o1*", "o3*", "o4*", "text-embedding-3-*", "text-embedding-ada-*"),
        *("dall-e-*", "gpt-image-*", "whisper-*", "gpt-*transcribe*", "tts-*", "gpt-*-tts*"),
    ),
    "anthropic": ("claude-*",),
    "vertex": ("gemini-*", "gemini-embedding-*", "text-embedding-0*"),
    "cohere": ("command*", "embed-*", "rerank-*"),
    "bedrock": (
        *("anthropic.*", "amazon.*", "meta.*", "mistral.*", "cohere.*", "us.*", "eu.*", "apac.*", "global.*"),
        *("amazon.*embed*", "cohere.embed*"),
    ),
}
# Where else LiteLLM looks.
_OTHER_KEYS = {
    "cohere": ("CO_API_KEY",),
    "fireworks": ("FIREWORKS_API_KEY",),
    "gemini": ("GOOGLE_API_KEY",),
    "huggingface": ("HF_TOKEN",),
    "perplexity": ("PERPLEXITY_API_KEY",),
    "together": ("TOGETHER_API_KEY", "TOGETHER_AI_API_KEY"),
}
_OTHER_ADDRESSES = {"openai": ("OPENAI_BASE_URL",), "lmstudio": ("LM_STUDIO_API_BASE",)}
_REGION_VARIABLES = ("AWS_REGION_NAME", "AWS_REGION", "AWS_DEFAULT_REGION")
_CLOUD_FIELDS = {
    "bedrock": {
        "aws_region_name": "region",
        "aws_profile_name": "profile",
        "aws_access_key_id": "access_key_id",
        "aws_secret_access_key": "secret_access_key",
        "aws_session_token": "session_token",
        "aws_bedrock_runtime_endpoint": "base_url",
    },
    "vertex": {
        **dict.fromkeys(("vertex_project", "vertex_ai_project"), "project"),
        **dict.fromkeys(("vertex_location", "vertex_ai_location"), "location"),
        "vertex_credentials": "credentials",
    },
    "azure": {name: name for name in ("api_version", "tenant_id", "client_id", "client_secret")},
}
_REGION = r"[a-z]{2}(?:-[a-z]+)+-\d"


def split_model(params: Table, variables: Variables, group: str) -> tuple[str, Vendor, str]:
    """LiteLLM's prefix, the provider, and its own name for the model."""
    model, prefix = variables.filled_in(params.take("model", str) or ""), params.take("custom_llm_provider", str)
    if prefix:
        model = model.removeprefix(f"{prefix}/")
    elif "/" in model:
        prefix, _, model = model.partition("/")
    else:
        known = ((pattern, name) for name, patterns in BARE_NAMES.items() for pattern in patterns)
        prefix = next((name for pattern, name in known if fnmatchcase(model, pattern)), None)
    model = model or (group if prefix == "azure" else "")
    if not prefix or not model:
        raise LeftOut("its `model` does not name both a provider and a model, as `openai/gpt-5` does")
    if (vendor := VENDORS.get(_OTHER_NAMES.get(prefix, prefix))) is None:
        advice = "if it has an OpenAI-compatible address, add it as a provider with that `base_url`"
        raise LeftOut(f"Natterjack has no provider for `{prefix[:50]}`; {advice}")
    if vendor.name == "bedrock":
        model = re.sub(r"^(converse|invoke)/", "", model)
        model = params.take("model_id", str) or model
        if place := re.match(rf"({_REGION})/|arn:[\w-]+:bedrock:({_REGION}):", model):
            params.fill_from({"aws_region_name": place[1] or place[2]})
            model = model.removeprefix(f"{place[1]}/")
        if "/" in model and not model.startswith("arn:"):
            raise LeftOut(f"Bedrock's `{model.partition('/')[0]}` route is not served")
    elif vendor.name == "vertex" and not re.match(r"gemini|claude|.*embedding|\*", model):
        raise LeftOut("of Vertex AI's models, only Gemini, Claude and embeddings are served")
    elif vendor.name == "fireworks" and "/" not in model and model != "*":
        model = f"accounts/fireworks/models/{model}"
    elif vendor.name in ("openai", "azure"):
        model = re.sub(r"^(responses|o_series|gpt5_series)/", "", model)
    return prefix, vendor, model


def provider_fields(vendor: Vendor, model: str, params: Table, variables: Variables) -> Fields:
    """Its values are as LiteLLM writes them, so a variable is `os.environ/NAME`."""
    fields = dict(vendor.fields)
    if address := params.take("api_base", str) or params.take("base_url", str):
        fields["base_url"] = re.sub(r"/(chat/completions|embeddings|messages|rerank)$", "", address.rstrip("/"))
        if vendor.name == "cloudflare":
            fields["base_url"] = re.sub(r"/ai/run$", "/ai/v1", fields["base_url"])
        elif vendor.name == "openai":
            del fields["preset"]  # any compatible server; a known address finds its preset by itself
    elif vendor.address_variable:
        fields["base_url"] = f"os.environ/{vendor.address_variable}"
    elif vendor.name == "cloudflare":
        account = variables.filled_in("os.environ/CLOUDFLARE_ACCOUNT_ID")
        fields["base_url"] = f"https://api.cloudflare.com/client/v4/accounts/{account}/ai/v1"
    elif found := variables.first_set(*_OTHER_ADDRESSES.get(vendor.name, ()), f"{vendor.name.upper()}_API_BASE"):
        fields["base_url"] = found
        if vendor.name == "openai":
            del fields["preset"]
    for theirs, ours in _CLOUD_FIELDS.get(vendor.name, {}).items():
        if value := params.take(theirs, str):
            fields[ours] = value
    has_usual_key = vendor.key_variable and (not address or vendor.address_variable) and "client_secret" not in fields
    if key := params.take("api_key", str) or (has_usual_key and _usual_key(vendor, variables)):
        fields["api_key"] = key
    headers: dict[str, Any] = (params.take("headers", dict) or {}) | (params.take("extra_headers", dict) or {})
    if organization := params.take("organization", str):
        headers["OpenAI-Organization"] = organization
    if headers:
        fields["headers"] = {str(name): str(value) for name, value in headers.items()}
    if vendor.name == "bedrock":
        fields.setdefault("region", variables.first_set(*_REGION_VARIABLES) or "os.environ/AWS_REGION")
    elif vendor.name == "vertex":
        # The last is LiteLLM's default.
        fields.setdefault("location", variables.first_set("VERTEXAI_LOCATION", "VERTEX_LOCATION") or "us-central1")
        for ours in ("project", "credentials"):
            if found := variables.first_set(f"VERTEXAI_{ours.upper()}"):
                fields.setdefault(ours, found)
    elif vendor.name.startswith("azure"):
        if vendor.name == "azure" and (version := variables.first_set("AZURE_API_VERSION")):
            fields.setdefault("api_version", version)
        _settle_azure(fields, model)
    return fields


def _usual_key(vendor: Vendor, variables: Variables) -> str:
    usual = str(vendor.key_variable)
    return variables.first_set(usual, *_OTHER_KEYS.get(vendor.name, ())) or f"os.environ/{usual}"


def _settle_azure(fields: Fields, model: str) -> None:
    if fields.get("api_version") in ("v1", "preview", "latest"):
        del fields["api_version"]
    address = urlsplit(fields["base_url"])
    if (address.hostname or "").endswith(
        (".openai.azure.com", ".cognitiveservices.azure.com", ".services.ai.azure.com")
    ):
        fields["base_url"] = f"{address.scheme}://{address.netloc}"
        if "preset" not in fields and model.startswith("claude"):
            fields |= {"kind": "anthropic", "base_url": f"{fields['base_url']}/anthropic"}
