import base64
import struct

import pytest

from natterjack_chat.providers.openai.embeddings import Embedding, EmbeddingList, vectors_in
from tests.harness.provider import json_reply

VECTORS = [[1.0, 0.5], [0.25, -2.0]]
PACKED = [base64.b64encode(struct.pack("<2f", *vector)).decode() for vector in VECTORS]
USAGE = {"prompt_tokens": 4, "total_tokens": 4}


def embed(chat, model, given=("a", "b"), **options):
    return chat.client.post("/v1/embeddings", json={"model": model, "input": given, **options})


@pytest.mark.parametrize(
    ("kind", "reply", "path", "size"),
    [
        ("openai", {"data": [{"index": n, "embedding": VECTORS[n]} for n in (1, 0)]}, "/v1/embeddings", "'dimensions"),
        ("mistral", {"data": [{"embedding": vector} for vector in PACKED]}, "/v1/embeddings", "output_dimension"),
        ("ollama", {"embeddings": VECTORS}, "/api/embed", "'dimensions"),
        (
            "gemini",
            {"embeddings": [{"values": vector} for vector in VECTORS]},
            "/v1beta/models/embedder:batchEmbedContents",
            "outputDimensionality",
        ),
    ],
)
def test_each_kind_embeds_and_missing_usage_is_estimated(chat, upstream, kind, reply, path, size):
    upstream.script = json_reply(reply)
    got = embed(chat, f"embed-{kind}", dimensions=2).json()
    assert [item["embedding"] for item in got["data"]] == VECTORS
    assert got["usage"] == {"prompt_tokens": 2, "total_tokens": 2, "estimated": True}
    assert upstream.seen[0].request.path == path
    assert f"{size}': 2" in str(upstream.seen[0].body)


def test_gemini_takes_a_hundred_at_a_time(chat, upstream):
    def echo(exchange):
        texts = [request["content"]["parts"][0]["text"] for request in exchange.body["requests"]]
        return json_reply({"embeddings": [{"values": [float(text)]} for text in texts]})(exchange)

    upstream.script = echo
    got = embed(chat, "embed-gemini", [str(n) for n in range(150)]).json()
    assert ([item["embedding"][0] for item in got["data"]], len(upstream.seen)) == (list(range(150)), 2)


def test_tokens_become_text_for_a_provider_that_takes_none(chat, upstream):
    upstream.script = json_reply({"embeddings": VECTORS[:1], "prompt_eval_count": 4})
    assert embed(chat, "embed-ollama", [[15339, 1917]]).json()["usage"] == USAGE
    assert upstream.seen[0].body == {"model": "embedder", "input": ["hello world"], "truncate": False}
    assert embed(chat, "embed-ollama", [[2**30]]).status_code == 400


def test_too_few_vectors_or_the_wrong_size_is_an_error(chat, upstream):
    upstream.script = json_reply({"embeddings": VECTORS[:1]})
    assert embed(chat, "embed-ollama").status_code == 502
    assert embed(chat, "embed-ollama", ["a"], dimensions=3).json()["error"]["param"] == "dimensions"


def test_tokens_become_text_for_another_makers_model_and_may_end_inside_a_character(chat, upstream):
    upstream.script = json_reply({"data": [{"embedding": VECTORS[0]}]})
    embed(chat, "embed-openai", [[15339, 1917, 9468]]).raise_for_status()
    assert upstream.seen[0].body["input"] == ["hello world\ufffd"]


def test_base64_that_holds_bytes_is_never_read_as_floats(chat, upstream):
    numbers = [-10, -58, 0, 3, 60, -14, -2, -9]
    data = struct.pack("8b", *numbers)
    upstream.script = json_reply({"data": [{"embedding": base64.b64encode(data).decode()}]})
    assert "not 32-bit floats" in embed(chat, "embed-openai", "a").json()["error"]["message"]
    assert embed(chat, "embed-openai", "a", output_dtype="int8").json()["data"][0]["embedding"] == numbers
    perplexity = vectors_in(EmbeddingList([Embedding(data)]), "perplexity", "pplx-embed-v1-0.6b", {})
    assert perplexity.vectors == [struct.pack("<8f", *numbers)]


def test_geminis_own_count_is_used(chat, upstream):
    upstream.script = json_reply({"embeddings": [{"values": VECTORS[0]}], "usageMetadata": {"promptTokenCount": 4}})
    assert embed(chat, "embed-gemini", "a").json()["usage"] == USAGE
