"""Each charge beside the provider's own figure, or the list price of the recorded usage.

The reference shares no code with the product. It uses genai-prices' own extractors and calculator, where the product
takes only the prices from that library.
"""

import contextlib
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

from genai_prices import Usage
from genai_prices.data_snapshot import get_snapshot

from natterjack_runtime.settings.chat import ChatSettings
from tests.harness.processes import wait_until

TOLERANCE = Decimal("0.01")
CONTAINER_USD = Decimal("0.03")  # from OpenAI's price page, as the list has no such fee
GROUNDING_USD = Decimal("0.03")  # the fee that docs/clouds.md names, which the list lacks
# The provider whose extractor reads a path's replies, unless the host's has one of this flavour.
_EXTRACTORS = {
    "/chat/completions": ("openai", "chat"),
    "/responses": ("openai", "responses"),
    "/responses/compact": ("openai", "responses"),
    "/embeddings": ("openai", "embeddings"),
    "/images/generations": ("openai", "images"),
    "/images/edits": ("openai", "images"),
    "/messages": ("anthropic", "default"),
    "generatecontent": ("google", "default"),
    "rawpredict": ("anthropic", "default"),
    "/invoke": ("anthropic", "default"),
    "/invoke-with-response-stream": ("anthropic", "default"),
    "/converse": ("aws", "default"),
    "/converse-stream": ("aws", "default"),
}
_HOSTS = {".azure.com": "azure", "bedrock-runtime": "aws", "aiplatform": "google"}
_BEDROCK_TIERS = {"flex": Decimal("0.5"), "priority": Decimal("1.75")}  # from its price page, as the list has none


class Charge(NamedTuple):
    name: str
    expected: Decimal  # in dollars
    charged: Decimal

    @property
    def is_right(self):
        return abs(self.charged - self.expected) <= self.expected * TOLERANCE + Decimal("1e-9")


def listed_provider(host):
    named = next((name for word, name in _HOSTS.items() if word in host), None)
    with contextlib.suppress(LookupError):
        return get_snapshot().find_provider(None, named, f"https://{host}")


def list_model(host, model):
    """For `priced_as`, since a replay's provider is on loopback, where its address can't tell its price list."""
    provider = listed_provider(host)
    found = provider and provider.find_model(model, all_providers=get_snapshot().providers)
    return f"{provider.id}/{model}" if found and found.get_prices(datetime.now(UTC)).input_mtok is not None else None


def compare_charges(cases, stack):
    """For the cases that reached the provider and have a price."""
    priced = [(case, usd) for case in cases if case.asked and (usd := reference_usd(case)) is not None]
    if not priced:
        return []
    wait_until(lambda: stack.sql("SELECT 1 FROM usage_records WHERE at >= ?", priced[-1][0].began))
    bills, rate = stack.sql("SELECT at, cost FROM usage_records"), ChatSettings().eur_per_usd * 10**9
    return [
        Charge(case.recording.name, usd, sum(b["cost"] for b in bills if case.began <= b["at"] <= case.ended) / rate)
        for case, usd in priced
    ]


def reference_usd(case):
    recording = case.recording
    body = whole_reply(recording.reply.documents) if recording.reply.status == 200 else {}
    usage = body.get("usage") or {}
    if isinstance(cost := usage.get("cost"), dict):
        return Decimal(str(cost["total_cost"]))
    if cost is not None:
        return Decimal(str(cost + (usage["cost_details"]["upstream_inference_cost"] if usage.get("is_byok") else 0)))
    if "cost_in_usd_ticks" in usage:
        return Decimal(usage["cost_in_usd_ticks"]) / 10**10
    reader = next((reader for end, reader in _EXTRACTORS.items() if recording.path.lower().endswith(end)), None)
    if reader and (provider := listed_provider(recording.host)):
        with contextlib.suppress(LookupError, ValueError):  # no such model in the list, or no usage in the reply
            return sum(_list_price(provider, reader, bill, case) for bill in _bills(body))
    return None


def whole_reply(documents):
    """The last of each field, but Anthropic's usage adds up from its first and last events."""
    body = {}
    for document in documents:
        nested = (document.get(name) for name in ("response", "message", "metadata" if len(document) == 1 else ""))
        fields = next((inner for inner in nested if isinstance(inner, dict)), document)
        given = fields.get("usage") or (fields.get("x_groq") or {}).get("usage") or {}
        usage = body.get("usage", {}) | {name: value for name, value in given.items() if value is not None}
        body |= {name: value for name, value in fields.items() if value} | {"usage": usage}
    return body


def _bills(body):
    """Anthropic's totals hold only the answering model's own steps."""
    steps = body.get("usage", {}).get("iterations") or ()
    apart = (step for step in steps if step["type"] not in ("message", "fallback_message"))
    return [body, *({"model": step.get("model") or body["model"], "usage": step} for step in apart)]


def _list_price(provider, reader, body, case):
    snapshot, (owner, flavour) = get_snapshot(), reader
    has_own = flavour != "default" and any(extractor.api_flavor == flavour for extractor in provider.extractors or ())
    extractor = provider if has_own else snapshot.find_provider(None, owner, None)
    name, usage = extractor.extract_usage(body, api_flavor=flavour)
    if not usage.input_tokens:
        raise ValueError("the provider reported no usage")
    if provider.id == "aws":
        return _bedrock_price(provider, usage, body, case.protocol.model(case.recording))
    given = body["usage"] or body.get("usageMetadata", {})
    counts = vars(usage) | _tool_calls(body, name or "")
    if cached := given.get("num_cached_tokens"):
        counts["cache_read_tokens"] = cached
    if seconds := given.get("prompt_audio_seconds"):
        counts |= {"audio_seconds": seconds, "input_audio_seconds": seconds, "input_audio_tokens": 0}
    elif flavour == "chat":  # some count reasoning only in the total
        counts["output_tokens"] = max(usage.output_tokens, given.get("total_tokens", 0) - usage.input_tokens)
    names = (name or "", case.protocol.model(case.recording))
    found = (provider.find_model(name.removeprefix("models/"), all_providers=snapshot.providers) for name in names)
    if (model := next(filter(None, found), None)) is None:
        raise LookupError(name)
    tier = body.get("service_tier") or given.get("serviceTier") or ""
    context = {"service_tier": tier, "speed": given.get("speed", "")}
    price = model.calc_price(Usage(**counts), provider, price_context=context).total_price
    containers = {
        item.get("container_id") for item in body.get("output", ()) if item["type"] == "code_interpreter_call"
    }
    return price * (Decimal("1.1") if given.get("inference_geo") == "us" else 1) + len(containers) * CONTAINER_USD


def _bedrock_price(provider, usage, body, name):
    """Only the name in the address tells a regional price from the global one."""
    if (model := provider.find_model(name)) is None:
        raise LookupError(name)
    blocks = body.get("output", {}).get("message", {}).get("content", ())
    fee = GROUNDING_USD * any(block.get("toolUse", {}).get("name") == "nova_grounding" for block in blocks)
    factor = _BEDROCK_TIERS.get(body.get("serviceTier", {}).get("type"), 1)
    return model.calc_price(usage, provider).total_price * factor + fee


def _tool_calls(body, model):
    """The extractors count only Anthropic's."""
    if "candidates" in body:
        queries = {*(body["candidates"][0].get("groundingMetadata") or {}).get("webSearchQueries", ())} - {""}
        return {"web_searches": len(queries) if model.startswith("gemini-3") else int(bool(queries))}
    if "output" not in body:
        return {}
    calls = [(item["type"], (item.get("action") or {}).get("type", "search")) for item in body["output"]]
    counted = ((body.get("tool_usage") or {}).get("web_search") or {}).get("num_requests")
    return {
        "web_searches": counted or calls.count(("web_search_call", "search")),
        "storage_searches": calls.count(("file_search_call", "search")),
    }
