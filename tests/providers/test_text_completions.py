"""/v1/completions: as it is for a provider that has it, and as a chat for the others."""

import pytest

from tests.harness.protocols import Turn, play
from tests.harness.provider import error_reply, json_reply, openai_answer, raw_stream, sse
from tests.harness.stack import sse_data
from tests.providers.support import DONE

USAGE = {"prompt_tokens": 9, "completion_tokens": 4, "total_tokens": 13}


def complete(chat, model="vllm", prompt="def toads(", **options):
    return chat.client.post("/v1/completions", json={"model": model, "prompt": prompt, **options})


def piece(text, finish_reason=None, index=0):
    return {"id": "theirs", "choices": [{"index": index, "text": text, "finish_reason": finish_reason}]}


def test_everything_reaches_a_provider_that_has_it_and_comes_back(chat, upstream):
    choices = [{"index": n, "text": "pond", "logprobs": {"tokens": ["pond"]}, "finish_reason": "stop"} for n in (0, 1)]
    upstream.script = json_reply({"choices": choices, "usage": USAGE, "timings": {"ms": 3}})
    asked = {"prompt": ["a", [1, 2]], "suffix": "):", "logprobs": 1, "echo": True, "min_p": 0.1, "max_tokens": 5}
    reply = complete(chat, **asked)
    assert upstream.seen[0].request.path == "/v1/completions"
    assert upstream.seen[0].body == asked | {"model": "model-a", "stream": False}
    expected = {"object": "text_completion", "model": "vllm", "choices": choices, "usage": USAGE, "timings": {"ms": 3}}
    assert expected.items() <= reply.json().items()
    assert float(reply.headers["x-natterjack-cost"]) == pytest.approx((9 * 1 + 4 * 2) / 1e6)


def test_a_stream_is_relayed_and_is_whole_only_when_every_choice_ends(chat, upstream):
    pieces = [sse(piece("po")), sse(piece("nd", "stop")), sse(piece("lake", "length", 1))]
    upstream.script = raw_stream(*pieces, sse({"choices": [], "usage": USAGE}), DONE)
    *chunks, usage, done = sse_data(complete(chat, n=2, stream=True, stream_options={"include_usage": True}).text)
    assert [chunk["choices"][0]["text"] for chunk in chunks] == ["po", "nd", "lake"]
    assert (usage["usage"], done) == (USAGE, "[DONE]")
    upstream.script = raw_stream(*pieces[:2])
    assert "error" in sse_data(complete(chat, n=2, stream=True).text)[-1]


@pytest.mark.parametrize("model", ["anthropic", "gpt"])
def test_another_provider_is_asked_a_chat_with_a_warning(gateway, key, upstream, model):
    upstream.script = play(Turn(("po", "nd")))
    completions = gateway.openai(key).completions
    reply = completions.with_raw_response.create(model=model, prompt="Toads live in a", logit_bias={})
    assert (reply.parse().choices[0].text, reply.parse().usage.total_tokens) == ("pond", 27)
    assert "sent as a chat message" in reply.headers["x-natterjack-warning"]
    chunks = [chunk.choices[0] for chunk in completions.create(model=model, prompt=["Toads live in a"], stream=True)]
    assert ("".join(chunk.text for chunk in chunks), chunks[-1].finish_reason) == ("pond", "stop")


def test_a_server_that_answers_404_is_asked_a_chat(chat, upstream):
    def script(exchange):
        return (openai_answer() if "chat" in exchange.request.path else error_reply(404, "Not Found"))(exchange)

    upstream.script = script
    assert complete(chat, "devstral").json()["choices"][0]["text"] == "Hello there!"


@pytest.mark.parametrize(
    "option", [{"suffix": "):"}, {"prompt": ["a", "b"]}, {"prompt": [1]}, {"n": 2}, {"logprobs": 0}]
)
def test_what_a_chat_can_not_do_is_refused_by_name(chat, upstream, option):
    reply = complete(chat, "anthropic", **option)
    assert (reply.status_code, [reply.json()["error"]["param"]], upstream.seen) == (400, list(option), [])
