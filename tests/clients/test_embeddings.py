"""/v1/embeddings through OpenAI's SDK."""

import base64
import struct

import openai
import pytest

from tests.harness.provider import json_reply


async def vectors(exchange):
    """Each input's vector is its length and a quarter."""
    body = exchange.body
    data = []
    for index, item in enumerate(body["input"]):
        vector = [len(item), 0.25]
        if body.get("encoding_format") == "base64":
            vector = base64.b64encode(struct.pack("<2f", *vector)).decode()
        data.append({"object": "embedding", "index": index, "embedding": vector})
    return await json_reply({"object": "list", "data": data, "usage": {"prompt_tokens": 7, "total_tokens": 7}})(
        exchange
    )


@pytest.mark.parametrize("encoding", [{}, {"encoding_format": "float"}], ids=["base64", "float"])
@pytest.mark.parametrize(
    ("given", "lengths"), [("toad", [4]), (["a", "bc"] * 20, [1, 2] * 20), ([5, 6, 7], [3]), ([[5], [6, 7]], [1, 2])]
)
def test_each_form_of_input_and_output(gateway, acme, encoding, given, lengths):
    acme.script = vectors
    raw = gateway.openai().embeddings.with_raw_response.create(model="vectors", input=given, **encoding)
    assert isinstance(raw.http_response.json()["data"][0]["embedding"], list if encoding else str)
    reply = openai.types.CreateEmbeddingResponse.model_validate(raw.parse().to_dict())
    assert [(item.index, item.embedding) for item in reply.data] == [(n, [x, 0.25]) for n, x in enumerate(lengths)]
    assert (reply.model, reply.usage.prompt_tokens) == ("vectors", 7)
    assert raw.headers["x-natterjack-route"] == "acme/model-e"


def test_a_budget_must_cover_the_input(gateway, acme):
    acme.script = vectors
    client = gateway.new_client(budget_eur=0.1)
    assert client.post("/v1/embeddings", json={"model": "vectors", "input": "toad " * 50}).status_code == 402
    assert not acme.seen
    assert client.post("/v1/embeddings", json={"model": "vectors", "input": "toad"}).status_code == 200


@pytest.mark.parametrize(
    ("change", "param"),
    [
        ({"input": ""}, "input"),
        ({"input": []}, "input"),
        ({"input": ["a", ""]}, "input[1]"),
        ({"input": ["a", 1]}, "input"),
        ({"input": [[-1]]}, "input[0][0]"),
        ({"input": ["a"] * 2049}, "input"),
        ({"encoding_format": "int8"}, "encoding_format"),
        ({"dimensions": 0}, "dimensions"),
        ({"model": "fast"}, "model"),
    ],
)
def test_bad_input_is_named(user, change, param):
    reply = user.post("/v1/embeddings", json={"model": "vectors", "input": "toad"} | change)
    assert (reply.status_code, reply.json()["error"]["param"]) == (400, param)
