import pytest

from tests.harness.protocols import anthropic
from tests.providers.test_shortcuts import SIGNATURE, conversation


@pytest.mark.parametrize("stream", [True, False])
@pytest.mark.parametrize("model", ["claude-eu", "claude-vertex"])
def test_a_long_conversation_reaches_claude_in_a_cloud_as_it_was_written(chat, model, stream, monkeypatch):
    monkeypatch.setattr(anthropic, "SIGNATURE", SIGNATURE)
    body = conversation("messages") | {"model": model, "stream": stream}
    reply = chat.client.post("/v1/messages", json=body, headers={"anthropic-beta": "prompt-caching-scope-2026-01-05"})
    assert (reply.status_code, chat.upstream.seen[-1].body["messages"]) == (200, body["messages"])
