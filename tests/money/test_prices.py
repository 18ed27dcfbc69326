"""What one reply costs. The expected amounts are worked out by hand from the providers' price pages, in dollars."""

import time
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from natterjack_contracts.media import IMAGE, SPEECH, TRANSCRIPTION, for_picture
from natterjack_contracts.usage import Usage
from natterjack_runtime.pricing.costs import cost_of_reply
from natterjack_runtime.pricing.media import MediaTariff
from natterjack_runtime.pricing.routes import price_list_of, price_notes, tariff_of, unpriced
from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.settings.models import ModelSettings, ProviderSettings

ONE = Decimal(1)
M = 1_000_000
PROVIDERS = {
    **{name: ProviderSettings(preset=name) for name in ("openai", "mistral", "openrouter", "xai", "deepseek")},
    **{name: ProviderSettings(kind=name) for name in ("anthropic", "gemini")},
    "azure": ProviderSettings(base_url="https://x.openai.azure.com"),
    "own": ProviderSettings(base_url="http://10.0.0.7:8000/v1"),
    "other": ProviderSettings(base_url="https://llm.example.com/v1"),
}


def tariff(route, **fields):
    provider, model = PROVIDERS[route.partition("/")[0]], ModelSettings(routes=[route], **fields)
    pricing = (provider, price_list_of(provider), ONE)
    return tariff_of(model, route, *pricing) or unpriced(model, *pricing)


def usd(route, usage, protocol="chat", body=None, **fields):
    return cost_of_reply(tariff(route, **fields), usage, protocol, body)[1] / 1e9


def step(kind, read, made, **more):
    return {"type": kind, "input_tokens": read, "output_tokens": made, **more}


def modalities(**counts):
    return [{"modality": name, "tokenCount": count} for name, count in counts.items()]


def searched(*actions, **more):
    return {"output": [{"type": "web_search_call", "action": {"type": action}} for action in actions], **more}


AUDIO = {"prompt_tokens_details": {"audio_tokens": 600}, "completion_tokens_details": {"audio_tokens": 90}}
HOUR = {"usage": {"cache_creation": {"ephemeral_5m_input_tokens": 300, "ephemeral_1h_input_tokens": 700}}}
QUERIES = [{"groundingMetadata": {"webSearchQueries": ["a", "b", ""]}}]
SONNET, OPUS = "anthropic/claude-sonnet-4-5", "anthropic/claude-opus-4-6"
REPLIES = {
    "audio": ("openai/gpt-audio", Usage(1000, 100), "chat", {"usage": AUDIO}, 400 * 2.5 + 600 * 32 + 100 + 90 * 64),
    "priority": ("openai/gpt-5", Usage(1000, 100), "chat", {"service_tier": "priority"}, 2500 + 2000),
    "flex": ("openai/gpt-5", Usage(1000, 100), "responses", {"service_tier": "flex"}, 625 + 500),
    "another model": ("openai/gpt-4o-mini", Usage(1000, 100), "chat", {"model": "gpt-4o-2024-08-06"}, 2500 + 1000),
    "a deployment": ("azure/prod-chat", Usage(1000, 100), "chat", {"model": "gpt-4o-2024-08-06"}, 2500 + 1000),
    "self-hosted": ("own/home-made", Usage(1000, 100), "chat", {"model": "gpt-4o"}, 0),
    "mistral's cache": ("mistral/mistral-large-2512", Usage(1000), "chat", {"usage": {"num_cached_tokens": 1000}}, 50),
    "searches": ("openai/gpt-5", Usage(), "responses", searched("search", "open_page", "search"), 20_000),
    "counted searches": (
        *("openai/gpt-5", Usage(), "responses"),
        *(searched("search", tool_usage={"web_search": {"num_requests": 3}}), 30_000),
    ),
    "the image tool": (
        *("openai/gpt-5", Usage(), "responses"),
        *({"output": [{"type": "image_generation_call", "quality": "medium", "size": "1024x1536"}]}, 1584 * 40),
    ),
    "cache lifetimes": (SONNET, Usage(1000, 0, 0, 1000), "messages", HOUR, 300 * 3.75 + 700 * 6),
    "a long prompt": (SONNET, Usage(200_001), "messages", {}, 200_001 * 6),
    "claude's search": (
        SONNET,
        Usage(),
        "messages",
        {"usage": {"server_tool_use": {"web_search_requests": 2}}},
        20_000,
    ),
    "in the US": (OPUS, Usage(1000), "messages", {"usage": {"inference_geo": "us"}}, 5500),
    "compaction": (
        *(OPUS, Usage(100, 6), "messages"),
        *({"usage": {"iterations": [step("compaction", 55_000, 900), step("message", 100, 6)]}}, 55_100 * 5 + 906 * 25),
    ),
    "an advisor": (
        *(SONNET, Usage(30, 3), "messages"),
        {
            "usage": {
                "iterations": [
                    step("message", 10, 1),
                    step("advisor_message", 1000, 100, model="claude-opus-4-6"),
                    step("message", 20, 2),
                ]
            }
        },
        90 + 45 + 5000 + 2500,
    ),
    "gemini's picture": (
        *("gemini/gemini-3-pro-image-preview", Usage(10, 1400), "gemini"),
        *({"usageMetadata": {"candidatesTokensDetails": modalities(IMAGE=1120)}}, 20 + 1120 * 120 + 280 * 12),
    ),
    "gemini's cached audio": (
        *("gemini/gemini-3-flash-preview", Usage(1000, 0, 500), "gemini"),
        {"usageMetadata": {"promptTokensDetails": modalities(AUDIO=800), "cacheTokensDetails": modalities(AUDIO=500)}},
        200 * 0.5 + 300 * 1 + 500 * 0.1,
    ),
    "gemini 2 searches": (
        *("gemini/gemini-2.5-pro", Usage(), "gemini"),
        *({"modelVersion": "gemini-2.5-pro", "candidates": QUERIES}, 35_000),
    ),
    "gemini 3 searches": ("gemini/gemini-3-flash-preview", Usage(), "gemini", {"candidates": QUERIES}, 28_000),
    "openrouter": ("openrouter/openai/gpt-4o", Usage(1000), "chat", {"usage": {"cost": 0.0123}}, 12_300),
    "openrouter with own key": (
        *("openrouter/new/model", Usage(1000), "chat"),
        *({"usage": {"cost": 0.001, "is_byok": True, "cost_details": {"upstream_inference_cost": 0.02}}}, 21_000),
    ),
    "xai": ("xai/grok-4", Usage(1000), "responses", {"usage": {"cost_in_usd_ticks": 50_000}}, 5),
}


@pytest.mark.parametrize(("route", "usage", "protocol", "body", "millionths"), REPLIES.values(), ids=REPLIES)
def test_every_part_that_a_provider_reports_is_priced(route, usage, protocol, body, millionths):
    assert usd(route, usage, protocol, body) == pytest.approx(millionths / M)


def test_prices_in_the_settings_keep_the_lists_proportions_and_yield_to_a_stated_cost():
    own = {"input_price": Decimal(5), "output_price": Decimal(20)}
    assert usd("openai/gpt-audio", Usage(600, 90), body={"usage": AUDIO}, **own) == (600 * 64 + 90 * 128) / M
    assert usd("own/model", Usage(M), body={"service_tier": "priority", "model": "gpt-4o"}, **own) == 10
    assert usd("own/model", Usage(1000, 0, 0, 1000), "messages", HOUR, **own) == (300 * 5 + 700 * 10) / M
    assert usd("own/model", Usage(M), body={"usage": {"cost": 0.5}}, **own) == 0.5
    assert usd("own/model", Usage(M), body={"usage": {"cost": 0.5}}, use_stated_cost=False, **own) == 5


@pytest.mark.parametrize("priced_as", ["gpt-4o", "openai/gpt-4o", {"own/prod-chat": "gpt-4o"}])
def test_a_route_can_name_its_list_model(priced_as):
    assert usd("own/prod-chat", Usage(M), priced_as=priced_as) == 2.5
    with pytest.raises(StartError, match="'gpt-none' has no list price"):
        tariff("own/prod-chat", priced_as="gpt-none")


def test_an_off_peak_price_holds_off_peak(monkeypatch):
    prices = set()
    for hour in range(24):
        monkeypatch.setattr(time, "time", lambda hour=hour: hour * 3600 + 60)
        prices.add(usd("deepseek/deepseek-v4-flash", Usage(0, M)))
    assert len(prices) == 2 and max(prices) == tariff("deepseek/deepseek-v4-flash").base.output / 1e9


def test_the_operator_hears_of_free_unpriced_and_half_priced_models():
    routes = {"free": "own/x", "azure": "azure/prod-chat", "other": "other/x", "listed": "openai/gpt-5"}
    models = {name: ModelSettings(routes=[route]) for name, route in routes.items()}
    models["gratis"] = ModelSettings(routes=["openrouter/deepseek/deepseek-r1:free"])
    models["half"] = ModelSettings(routes=["own/x"], input_price=ONE)
    notes = {note.model: note for note in price_notes(Settings(providers=PROVIDERS, models=models))}
    assert {name: note.is_warning for name, note in notes.items()} == {
        "free": False,
        "azure": True,
        "other": True,
        "half": True,
    }
    assert "no output_price" in notes["half"].text


def media(task, route, **fields):
    model = ModelSettings(routes=[route], task=task.name, **fields)
    return MediaTariff.of(task, model, route, PROVIDERS[route.partition("/")[0]], ONE)


@pytest.mark.parametrize(
    ("route", "quality", "size", "report", "expected"),
    [
        ("openai/gpt-image-1", "low", (1024, 1024), {"usage": {"input_tokens": 10, "output_tokens": 272}}, 0.01093),
        ("openai/gpt-image-1", "high", (1536, 1024), None, 0.2496),
        ("openai/dall-e-3", "hd", (1792, 1024), None, 0.12),
        ("openai/dall-e-3", None, None, None, 0.04),
        ("gemini/gemini-2.5-flash-image", None, None, {"usageMetadata": {"candidatesTokenCount": 1290}}, 0.0387),
    ],
)
def test_a_picture_is_priced_by_its_size_and_quality_within_its_hold(route, quality, size, report, expected):
    priced = media(IMAGE, route)
    _, cost = priced.bill(1, 0, [report] if report else [], lambda prices: for_picture(prices, quality, size))
    assert cost / 1e9 == pytest.approx(expected)
    assert cost <= for_picture(priced.most, quality, size).unit


def test_the_settings_can_price_a_picture_by_size_and_quality():
    table = {"high": Decimal(2), "512x512": Decimal(3), "high 512x512": Decimal(4)}
    prices = media(IMAGE, "own/x", image_price=ONE, image_prices=table).most
    looks = [(None, None), ("high", None), ("low", (512, 512)), ("high", (512, 512))]
    assert [for_picture(prices, *look).unit / 1e9 for look in looks] == [1, 2, 3, 4]


def test_audio_has_its_list_price():
    heard = {"usage": {"input_tokens": 100, "input_token_details": {"audio_tokens": 100}, "output_tokens": 10}}
    assert media(TRANSCRIPTION, "openai/whisper-1").bill(60, 0, [], lambda prices: prices)[1] == 6_000_000
    assert media(TRANSCRIPTION, "openai/gpt-4o-transcribe").bill(9, 0, [heard], lambda prices: prices)[1] == 700_000
    assert media(SPEECH, "openai/tts-1").bill(1000, 0, [], lambda prices: prices)[1] == 15_000_000


NAMES = """usage usageMetadata iterations type model cost output action tool_usage image_gen input_tokens output_tokens
prompt_tokens_details audio_tokens cache_creation candidates promptTokensDetails modality tokenCount"""
FIELDS = st.sampled_from(NAMES.split())
NONSENSE = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["message", "AUDIO", ""]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(FIELDS, inner, max_size=3),
    max_leaves=8,
)


@given(st.sampled_from(["chat", "responses", "messages", "gemini"]), st.dictionaries(FIELDS, NONSENSE, max_size=3))
def test_no_report_breaks_the_bill_or_refunds_money(protocol, body):
    assert 0 <= usd("openai/gpt-audio", Usage(10, 5, 20, 20, 9), protocol, body) <= M
