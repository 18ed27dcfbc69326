import json
import random
from decimal import Decimal

import pytest

from natterjack_chat.providers.bedrock.event_stream import EventStream
from natterjack_runtime.pricing.price_list import list_price
from tests.clouds.support import delta, ending, event_stream, frame
from tests.harness.stack import sse_data
from tests.providers.support import HELLO, TOOLS, Chat, tool_turn

BETAS = ["context-1m-2025-08-07", "made-up-2030-01-01"]


def messages(chat, model, betas=(), **options):
    body = {"model": model, "max_tokens": 100, "messages": HELLO, **options}
    return chat.client.post("/v1/messages", json=body, headers={"anthropic-beta": ",".join(betas)})


def test_a_converse_stream_gives_reasoning_text_and_calls(chat):
    start = {"contentBlockIndex": 2, "start": {"toolUse": {"toolUseId": "tooluse_1", "name": "weather"}}}
    chat.upstream.script = event_stream(
        delta(reasoningContent={"text": "Hm."})
        + delta(reasoningContent={"signature": "signed"})
        + frame("contentBlockStop", {"contentBlockIndex": 0})
        + delta(1, text="One moment.")
        + frame("contentBlockStart", start)
        + delta(2, toolUse={"input": '{"city":'})
        + delta(2, toolUse={"input": '"Bern"}'})
        + ending("tool_use")
    )
    got = chat.stream("claude-eu", tools=TOOLS)
    assert (got.reasoning, got.text, got.called) == ("Hm.", "One moment.", [("weather", {"city": "Bern"})])
    assert (got.blocks[0]["signature"], got.finish_reason, got.tokens) == ("signed", "tool_calls", (1000, 100))


@pytest.mark.parametrize(
    ("end", "words"),
    [
        (frame("modelStreamErrorException", {"message": "It broke."}, "exception"), "It broke."),
        (ending()[:30], "stopped before the end"),
        (ending().replace(b"end_turn", b"end_tarn"), "damaged"),
    ],
)
def test_a_stream_that_fails_half_way_ends_in_an_error(chat, end, words):
    chat.upstream.script = event_stream(delta(text="Hel") + end)
    got = chat.stream("nova")
    assert got.text == "Hel" and words in got.error["message"]


def test_an_event_stream_may_be_cut_anywhere():
    data, chance = delta(text="Grüße") + ending(), random.Random(1)
    whole = EventStream().feed(data)
    assert json.loads(whole[0])["contentBlockDelta"]["delta"] == {"text": "Grüße"}
    for _ in range(100):
        stream, cuts = EventStream(), sorted(chance.sample(range(len(data)), 5))
        assert [
            event for a, b in zip([0, *cuts], [*cuts, None], strict=True) for event in stream.feed(data[a:b])
        ] == whole


@pytest.mark.parametrize("model", ["claude-eu", "claude-vertex"])
def test_claude_keeps_its_own_protocol_and_loses_only_the_refused_beta(chat, gateway, model):
    for tries in (2, 1):  # the refusal is remembered
        chat.upstream.seen.clear()
        reply = messages(chat, model, BETAS, stream=True, next_years_option={"on": True})
        asked = chat.upstream.seen[-1]
        assert (asked.body.get("anthropic_beta") or [asked.headers["anthropic-beta"]]) == BETAS[:1]
        assert asked.body["next_years_option"] == {"on": True} and len(chat.upstream.seen) == tries
        events = [event for event in sse_data(reply.text) if event["type"] != "ping"]
        assert events[1]["content_block"]["new_field"] == 1 and events[-1]["type"] == "message_stop"
        assert BETAS[1] in str(reply.headers)
    chat.client, before = gateway.new_client(), len(chat.upstream.seen)
    messages(chat, model, BETAS)
    assert len(chat.upstream.seen) == before + 2  # for that user alone


@pytest.mark.parametrize(("model", "percent"), [("claude-global", 100), ("claude-eu", 110), ("claude-vertex", 110)])
def test_a_region_costs_a_tenth_more_in_either_protocol(chat, model, percent):
    for reply in (messages(chat, model), chat.post(model)):
        assert float(reply.headers["x-natterjack-cost"]) == pytest.approx(0.0045 * percent / 100)


def test_bedrocks_service_tier_sets_the_price(chat):
    reply = chat.post("claude-global", service_tier="priority")
    assert float(reply.headers["x-natterjack-cost"]) == pytest.approx(0.0045 * 1.75)


def test_novas_web_grounding_is_reserved_at_its_own_fee(gateway):
    grounded = {"bedrock": {"tools": [{"systemTool": {"name": "nova_grounding"}}]}}
    poor, rich = (Chat(gateway.new_client(budget_eur=budget), None) for budget in (0.025, 0.04))
    asked = ((poor, {}), (poor, grounded), (rich, grounded))
    assert [chat.post("nova", max_tokens=9, **more).status_code for chat, more in asked] == [200, 402, 200]


def test_audio_that_the_list_gives_no_price_is_not_priced_as_text():
    prices = list_price("openai", "", "gpt-4o-audio-preview-2025-06-03", Decimal(1)).base
    assert [prices.of_million(part) / 1e9 for part in ("input", "audio_input", "audio_output")] == [2.5, 40, 80]


def test_a_profile_with_no_known_price_is_refused_under_a_budget(gateway):
    with gateway.client(gateway.new_key(budget_eur=1)["key"]) as client:
        assert client.post("/v1/chat/completions", json={"model": "profile", "messages": HELLO}).status_code == 403


def test_converse_gets_what_it_demands(chat):
    sent = chat.sent("claude-eu", tool_turn(), tools=TOOLS, tool_choice="none", reasoning_effort="low")
    assert "toolConfig" not in sent and all(list(b) == ["text"] for turn in sent["messages"] for b in turn["content"])
    assert sent["inferenceConfig"]["maxTokens"] > sent["additionalModelRequestFields"]["thinking"]["budget_tokens"]
    file = {"type": "file", "file": {"filename": "a+b.txt", "file_data": "data:text/plain;base64,SGk="}}
    [turn] = chat.sent("claude-eu", [{"role": "user", "content": [file, file]}])["messages"]
    assert [block.get("text") or block["document"]["name"] for block in turn["content"]] == [".", "a b", "a b (2)"]


@pytest.mark.parametrize("own", [{"inference_config": {}}, {"additional_model_request_fields": {"max_tokens": 9}}])
def test_an_answers_length_cant_be_set_behind_a_budgets_back(chat, own):
    assert chat.post("nova", bedrock=own).status_code == 400 and not chat.upstream.seen


@pytest.mark.parametrize(
    ("model", "url", "status"),
    [
        ("claude-eu", "s3://shared/a.png", 200),
        ("claude-eu", "s3://other/a.png", 400),
        ("gemini", "gs://other/a.png", 400),
    ],
)
def test_only_shared_objects_are_read_with_the_operators_rights(chat, model, url, status):
    reply = chat.post(model, [{"role": "user", "content": [{"type": "image_url", "image_url": {"url": url}}]}])
    assert (reply.status_code, len(chat.upstream.seen)) == (status, int(status == 200))


def test_titan_embeds_one_text_a_request_and_keeps_their_order(chat):
    texts = ["a" * size for size in range(1, 12)]
    reply = chat.client.post("/v1/embeddings", json={"model": "titan", "input": texts}).json()
    assert [item["embedding"][0] for item in reply["data"]] == list(range(1, 12))
    assert reply["usage"]["prompt_tokens"] == 22 and chat.upstream.seen[0].body["dimensions"] == 2


def test_vertex_embeds_in_batches_that_it_takes_and_cuts_no_text(chat):
    texts = ["a" * size for size in (9000, 9001, 9002)]
    reply = chat.client.post("/v1/embeddings", json={"model": "gecko", "input": texts}).json()
    assert [item["embedding"] for item in reply["data"]] == [[9000], [9001], [9002]]
    assert [exchange.body["parameters"] for exchange in chat.upstream.seen] == [{"autoTruncate": False}] * 2


@pytest.mark.parametrize(("model", "tokens"), [("claude-eu", 11), ("claude-vertex", 12)])
def test_the_cloud_counts_claudes_tokens(chat, model, tokens):
    reply = chat.client.post("/v1/messages/count_tokens", json={"model": model, "messages": HELLO})
    assert reply.json()["input_tokens"] == tokens
