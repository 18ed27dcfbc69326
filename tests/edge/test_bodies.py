"""What every route's body goes through: unpacking, and the limits on JSON."""

import gzip
import json
import os
import zlib

import pytest

from tests.harness.provider import error_reply

CHAT = "/v1/chat/completions"
GZIP = {"Content-Encoding": "gzip"}


def chat(content='"Hi"', more=""):
    return (
        f'{{"model": "fast", "max_tokens": 9, "messages": [{{"role": "user", "content": {content}}}]{more}}}'.encode()
    )


def in_two_members(body):
    return gzip.compress(body[:20]) + gzip.compress(body[20:])


@pytest.mark.parametrize(
    ("encoding", "pack"),
    [("gzip", gzip.compress), ("GZIP", in_two_members), ("deflate", zlib.compress), ("utf-8", bytes)],
)
def test_a_compressed_body_arrives_whole(stack, provider, encoding, pack):
    text = os.urandom(200_000).hex() + "a" * 600_000
    reply = stack.admin.post(CHAT, content=pack(chat(f'"{text}"')), headers={"Content-Encoding": encoding})
    assert reply.status_code == 200
    assert provider.seen[0].body["messages"][0]["content"] == text


def test_a_compressed_upload_is_stored_unpacked(stack):
    client, data = stack.new_client(), os.urandom(300_000) * 2
    form = client.build_request("POST", "/api/files/upload", files={"file": ("a.bin", data)})
    headers = GZIP | {"Content-Type": form.headers["content-type"]}
    stored = client.post(form.url, content=gzip.compress(form.read()), headers=headers).json()
    assert client.get(f"/api/files/{stored['objectName']}").content == data


@pytest.mark.parametrize(
    ("body", "encoding", "status", "reason"),
    [
        (lambda: gzip.compress(b" " * 2**20) * 900, "gzip", 413, "larger than 32 MB"),
        (lambda: gzip.compress(chat())[:-4], "gzip", 400, "cut short"),
        (lambda: gzip.compress(chat()) + b"rest", "gzip", 400, "damaged"),
        (lambda: gzip.compress(b"") * 1001, "gzip", 400, "1,000 gzip members"),
        (chat, "gzip", 400, "not compressed"),
        (chat, "br", 415, "gzip or deflate"),
        (chat, "gzip, gzip", 415, "applied once"),
    ],
)
def test_a_body_that_cannot_be_unpacked_says_why(stack, provider, body, encoding, status, reason):
    reply = stack.admin.post(CHAT, content=body(), headers={"Content-Encoding": encoding})
    assert (reply.status_code, reason in reply.json()["error"]["message"]) == (status, True)
    assert not provider.seen


def test_the_small_limit_of_a_public_route_holds_after_unpacking(stack):
    reply = stack.stranger.post("/api/auth/login", content=gzip.compress(b" " * 2**20), headers=GZIP)
    assert (reply.status_code, "64 KB" in reply.text) == (413, True)


@pytest.mark.parametrize("path", [CHAT, "/v1/messages"])
def test_half_an_emoji_is_replaced_with_a_warning(stack, provider, path):
    reply = stack.admin.post(path, content=chat(r'"\ud83d\ude00 C:\\ud83d cut \ud83d"'))
    assert (reply.status_code, "lone surrogate" in reply.headers["x-natterjack-warning"]) == (200, True)
    assert provider.seen[0].body["messages"][0]["content"] == "😀 C:\\ud83d cut \ufffd"


@pytest.mark.parametrize("path", [CHAT, "/v1/messages", "/v1/responses", "/v1/embeddings", "/api/chat", "/admin/keys"])
def test_json_that_is_too_deep_or_too_wide_is_refused_by_name(stack, provider, path):
    deep = stack.admin.post(path, content=chat(more=f', "metadata": {{"a": {"[" * 970}{"]" * 970}}}'))
    assert (deep.status_code, "200 levels" in deep.text) == (400, True)
    wide = stack.admin.post(path, content=chat(more=f', "metadata": {{"a": [{"[]," * 1_100_000}0]}}'))
    assert (wide.status_code, "1,000,000 JSON values" in wide.text) == (413, True)
    assert not provider.seen


def test_a_tool_schema_at_the_depth_limit_reaches_the_provider(stack, provider):
    schema = {"type": "string"}
    for _ in range(195):
        schema = {"type": "array", "items": schema}
    tools = [{"type": "function", "function": {"name": "deep", "parameters": schema}}]
    assert stack.admin.post(CHAT, content=chat(more=f', "tools": {json.dumps(tools)}')).status_code == 200
    assert provider.seen[0].body["tools"] == tools


def test_commas_and_brackets_in_text_are_not_values(stack, provider):
    text = '["a",{' * 400_000
    assert stack.admin.post(CHAT, content=chat(json.dumps(text))).status_code == 200
    assert provider.seen[0].body["messages"][0]["content"] == text


def test_a_form_with_too_many_fields_is_told_how_many_it_may_have(stack):
    reply = stack.admin.post("/v1/ai/chat", files=[("message", (None, "Hi"))] * 201)
    assert (reply.status_code, "200 fields" in reply.text) == (400, True)


def test_a_batch_of_two_million_token_ids_passes_the_limit_on_values(stack):
    reply = stack.admin.post("/v1/embeddings", json={"model": "nonesuch", "input": [[7] * 1000] * 2048})
    assert reply.json()["error"]["param"] == "model"


def test_large_requests_that_failed_do_not_pile_up_in_memory(stack, provider):
    provider.script, processes, sizes = error_reply(400, "No."), [stack.child("gateway"), stack.child("chat")], []
    body = json.dumps({"model": "fast", "messages": [{"role": "user", "content": "word " * 2_000_000}]})
    for _ in range(24):
        assert stack.admin.post("/v1/chat/completions", content=body).status_code == 400
        provider.seen.clear()
        sizes.append(sum(process.memory_info().rss for process in processes) >> 20)
    assert min(sizes[-8:]) - sizes[0] < 250  # each would leave 40 MB
