"""What a chat reserves and is charged, through a running Natterjack."""

import base64
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from natterjack_chat.route_options import costly_defaults
from natterjack_runtime.settings.routes import RouteSettings
from tests.chaos.till import png
from tests.documents.samples import pdf
from tests.harness.processes import wait_until
from tests.harness.provider import json_reply, openai_answer
from tests.harness.stack import Stack, sse_data
from tests.media.bills import bill_of

PROSE = "The weather is nice today and the children are playing in the garden. " * 1000  # 14,000 tokens


@pytest.fixture(scope="module")
def priced(tmp_path_factory, shared_provider):
    presets = {"own": "", "azure": 'preset = "azure"', "openai": 'preset = "openai"', "router": 'preset = "openrouter"'}
    config = "[chat]\neur_per_usd = 1\nretries = 0\n" + "".join(
        f'[providers.{name}]\n{preset}\nbase_url = "{shared_provider.url}/v1"\ndiscover = false\n'
        for name, preset in presets.items()
    )
    config += """
        [models.sonnet]
        routes = ["own/big"]
        input_price = 3
        output_price = 15
        max_output_tokens = 64000
        accepts = ["application/pdf"]
        [models.small-context]
        routes = ["own/small"]
        input_price = 100
        output_price = 0
        context_tokens = 100
        [models]
        home-made = { routes = ["own/home-made"] }
        deployment = { routes = ["azure/prod-chat"] }
        named-deployment = { routes = ["azure/prod-4o"], priced_as = "gpt-4o" }
        mini = { routes = ["openai/gpt-4o-mini"] }
        hurried = { routes = ["openai/gpt-4o-mini"], defaults = { service_tier = "priority" } }
        searching = { routes = ["openai/gpt-4o-mini"], defaults = { web_search_options = {} } }
        cheap = { routes = ["router/cheap"], input_price = 1, output_price = 1 }
        costly = { routes = ["router/costly"], input_price = 1000, output_price = 1000 }
        vectors = { routes = ["own/vectors"], task = "embedding", input_price = 3 }
    """
    with Stack(tmp_path_factory.mktemp("priced"), config) as stack:
        yield stack


@pytest.fixture
def ask(priced, provider):
    def ask(model, content="Hi", key=None, limits=None, **fields):
        body = {"model": model, "messages": [{"role": "user", "content": content}], **fields}
        with priced.client((key or priced.new_key(**limits or {}))["key"]) as client:
            return client.post("/v1/chat/completions", json=body)

    return ask


def budget(eur):
    return {"budget_eur": eur}


def reply_with(usage, **more):
    choice = {"index": 0, "message": {"role": "assistant", "content": "Hello"}, "finish_reason": "stop"}
    return json_reply({"choices": [choice], "usage": usage, **more})


def test_a_hosted_model_with_no_price_is_refused_under_a_budget_and_a_self_hosted_one_is_free(priced, ask):
    assert ask("deployment", limits=budget(1)).status_code == 403
    assert ask("deployment").status_code == 200
    assert ask("home-made", limits=budget(0)).headers["x-natterjack-cost"] == "0"
    assert ask("named-deployment", limits=budget(1)).headers["x-natterjack-cost"] == "0.000055"
    for said in (priced.process.output, priced.cli("doctor").stdout):
        assert "own/home-made is self-hosted" in said and "azure/prod-chat has no known price" in said


def test_a_service_tier_is_reserved_and_charged(ask, provider):
    provider.script = reply_with({"prompt_tokens": 10, "completion_tokens": 1000}, service_tier="priority")
    assert ask("mini", limits=budget(0.0008), max_tokens=1000, service_tier="priority").status_code == 402
    assert ask("mini", limits=budget(0.0008), max_tokens=1000).status_code == 200
    dear = ask("mini", limits=budget(0.0011), max_tokens=1000, service_tier="priority")
    assert dear.headers["x-natterjack-cost"] == "0.0010025"


@pytest.mark.parametrize("model", ["hurried", "searching"])
def test_a_routes_costly_defaults_are_reserved(ask, model):
    assert ask(model, limits=budget(0.0008), max_tokens=1000).status_code == 402
    assert ask(model, limits=budget(0.1), max_tokens=1000).status_code == 200


@pytest.mark.parametrize(
    "fields",
    [
        {"n": 3},
        {"web_search_options": {}},
        {"google": {"tools": [{"googleSearch": {}}]}},
        {"prediction": {"type": "content", "content": "word " * 500}},
    ],
)
def test_what_else_costs_money_is_reserved(ask, fields):
    assert ask("mini", limits=budget(0.001), max_tokens=1000, **fields).status_code == 402


@pytest.mark.parametrize(
    "naming",
    [
        lambda name: {"models": [name]},
        lambda name: {"fallbacks": [{"model": name}]},
        lambda name: {"tools": [{"type": "openrouter:advisor", "parameters": {"model": name}}]},
    ],
)
def test_whatever_names_a_model_is_held_to_the_keys_list_and_reserved(ask, provider, naming):
    refused = ask("cheap", limits={"models": ["cheap"]}, **naming("costly"))
    assert (refused.status_code, provider.seen) == (403, [])
    assert ask("cheap", limits={"models": ["cheap", "costly"]}, **naming("costly")).status_code == 200
    statuses = [ask("cheap", limits=budget(0.1), max_tokens=500, **naming(name)) for name in ("cheap", "costly", "new")]
    assert [reply.status_code for reply in statuses] == [200, 402, 403]


def test_a_schema_or_unknown_field_names_no_model(ask, provider):
    tool = {"type": "function", "function": {"name": "f", "parameters": {"properties": {"model": {"type": "string"}}}}}
    fields = {"tools": [tool], "metadata": {"model": "mine"}, "top_a": 0.5}
    assert ask("cheap", limits={"models": ["cheap"], "budget_eur": 1}, **fields).status_code == 200
    assert provider.seen[0].body["top_a"] == 0.5


def test_the_hold_covers_a_prompt_beyond_the_context_and_a_picture_on_gpt_4o_mini(ask):
    assert ask("small-context", PROSE, limits=budget(1)).status_code == 402
    picture = [{"type": "image_url", "image_url": {"url": f"data:image/png;base64,{png((1024, 1024))}"}}]
    statuses = [ask("mini", picture, limits=budget(eur), max_tokens=1).status_code for eur in (0.0038, 0.0039)]
    assert statuses == [402, 200]  # 25,501 tokens are 0.003825


def test_a_pdf_counts_by_its_pages(ask):
    def attached(data):
        url = f"data:application/pdf;base64,{base64.b64encode(data).decode()}"
        return [{"type": "file", "file": {"filename": "a.pdf", "file_data": url}}]

    limits = {"budget_eur": 0.05, "tpm": 400_000}
    heavy = pdf("One page.").replace(b"\nxref", b"\n%" + b"x" * 2_000_000 + b"\nxref")
    assert ask("sonnet", attached(heavy), limits=limits, max_tokens=100).status_code == 200
    assert ask("sonnet", attached(pdf(*"a" * 30)), limits=limits, max_tokens=100).status_code == 402


def test_tokens_are_counted_before_the_bytes_refuse_a_prompt(priced, ask, provider):
    assert ask("sonnet", PROSE, limits={"budget_eur": 0.06, "tpm": 15_000}, max_tokens=10).status_code == 200
    assert ask("sonnet", PROSE, limits=budget(0.04), max_tokens=10).status_code == 402
    never = ask("sonnet", PROSE, limits={"tpm": 10_000})
    assert (never.status_code, "retry-after" in never.headers) == (413, False)
    provider.script = json_reply({"data": [{"embedding": [1.0]}]})
    for eur, status in ((0.06, 200), (0.04, 402)):
        assert priced.new_client(budget_eur=eur).post("/v1/embeddings", json={"input": PROSE}).status_code == status


def test_a_title_request_beside_an_open_chat_waits_and_is_not_shortened(priced, ask, provider):
    provider.script, key = openai_answer(gate=(gate := threading.Event())), priced.new_key(budget_eur=1)
    with ThreadPoolExecutor() as pool:
        replies = [pool.submit(ask, "sonnet", key=key, stream=True) for _ in range(2)]
        wait_until(lambda: provider.seen and priced.sql("select 1 from holds where waiting_since is not null"))
        assert len(provider.seen) == 1
        gate.set()
    assert [reply.result().status_code for reply in replies] == [200, 200]
    assert [exchange.body["max_tokens"] for exchange in provider.seen] == [64_000, 64_000]


def test_a_chat_that_is_sent_again_after_stop_is_answered(priced, ask, provider):
    provider.script, key = openai_answer(gate=threading.Event()), priced.new_key(budget_eur=1)
    body = {"model": "sonnet", "stream": True, "messages": [{"role": "user", "content": "Hi"}]}
    with priced.client(key["key"]).stream("POST", "/v1/chat/completions", json=body) as reply:
        assert reply.status_code == 200
    provider.script = openai_answer()
    assert ask("sonnet", key=key).status_code == 200
    assert provider.seen[1].body["max_tokens"] == 64_000


@pytest.mark.parametrize("stream", [False, True])
def test_an_answer_that_the_budget_shortens_says_so(ask, provider, stream):
    provider.script = openai_answer([" word"] * 100)
    assert "budget" in ask("sonnet", limits=budget(0.001), stream=stream).headers["x-natterjack-warning"]
    assert "x-natterjack-warning" not in ask("sonnet", limits=budget(0.5), stream=stream).headers


def test_a_stream_states_its_cost_in_its_usage(priced, ask):
    streamed = ask("sonnet", stream=True, stream_options={"include_usage": True})
    assert sse_data(streamed.text)[-2]["usage"]["cost_eur"] == 0.000075
    client, body = priced.new_client(), {"model": "sonnet", "stream": True}
    message = client.post(
        "/v1/messages", json=body | {"max_tokens": 9, "messages": [{"role": "user", "content": "Hi"}]}
    )
    assert sse_data(message.text)[-2]["usage"]["cost_eur"] == 0.000075
    events = [
        event for event in sse_data(client.post("/v1/responses", json=body | {"input": "Hi"}).text) if "type" in event
    ]
    assert events[-1]["response"]["usage"]["cost_eur"] == 0.000075


def test_a_hosted_tool_of_anthropics_is_reserved_and_its_advisor_is_checked(priced, provider):
    def status(tool, **limits):
        body = {"model": "sonnet", "max_tokens": 9, "messages": [{"role": "user", "content": "Hi"}], "tools": [tool]}
        return priced.new_client(**limits).post("/v1/messages", json=body).status_code

    assert status({"type": "web_search_20250305", "name": "web_search", "max_uses": 8}, budget_eur=0.3) == 402
    assert status({"type": "advisor_20260301", "name": "advisor", "model": "claude-opus-4-6"}, models=["sonnet"]) == 403


def test_a_stated_cost_wins_and_is_booked_in_full_above_its_hold(priced, ask, provider):
    provider.script = reply_with({"prompt_tokens": 10, "completion_tokens": 3, "cost": 0.25})
    key = priced.new_key(budget_eur=0.1)
    assert [ask("cheap", key=key).status_code for _ in range(2)] == [200, 402]
    assert bill_of(priced, key)["cost"] == 250_000_000
    wait_until(lambda: 'natterjack_hold_overruns_total{model="cheap"' in priced.admin.get("/metrics").text)


@pytest.mark.parametrize("status", [200, 500])
def test_a_failed_reply_that_reports_its_usage_is_charged(priced, ask, provider, status):
    usage = {"prompt_tokens": 1000, "completion_tokens": 100}
    provider.script, key = json_reply({"error": {"message": "It broke."}, "usage": usage}, status), priced.new_key()
    assert ask("sonnet", key=key).status_code == 502
    assert (bill_of(priced, key)["outcome"], bill_of(priced, key)["cost"]) == ("failed", 4_500_000)


def test_gateways_are_told_only_the_defaults_that_cost_money():
    routes = [RouteSettings(defaults={"temperature": 1}), RouteSettings(defaults={"cache_control": {"ttl": "1h"}})]
    assert costly_defaults(routes) == (b'{"cache_control":{"ttl":"1h"}}',)
