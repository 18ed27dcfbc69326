"""One server as a model that calls functions, an embedder, a reranker, SearXNG and a web page."""

import asyncio
import json
import threading

from aiohttp import web

from tests.harness.provider import chunk, sse

USAGE = {"prompt_tokens": 100, "completion_tokens": 10}


class Remote:
    def __init__(self, server):
        server.reset()
        server.script, server.on_get = self._post, self._get
        self.server = server
        self.page = f"{server.url}/toads"
        self.fetched = []
        self.searches = 1  # that the model wants before it answers
        self.answer = ("It is heard far [", "1]", ". So there.")
        self.may_embed = threading.Event()
        self.may_embed.set()

    def bodies(self, ending):
        return [exchange.body for exchange in self.server.seen if exchange.request.path.endswith(ending)]

    async def _get(self, exchange):
        self.fetched.append(exchange.request.path)
        if exchange.request.path == "/search":
            return web.json_response({"results": [{"url": self.page, "title": "Toads", "content": "On toads."}]})
        return web.Response(text="<p>A natterjack is heard 2 km away.</p>", content_type="text/html")

    async def _post(self, exchange):
        body, path = exchange.body, exchange.request.path
        if path.endswith("/embeddings"):
            while not self.may_embed.is_set():
                await asyncio.sleep(0.02)
            data = [{"index": n, "embedding": [1.0, float("toad" in text)]} for n, text in enumerate(body["input"])]
            return web.json_response({"data": data, "usage": {"prompt_tokens": 5 * len(data)}})
        if path.endswith("/rerank"):
            scores = [0.9 if "best" in text else 0.1 for text in body["documents"]]
            results = [{"index": n, "relevance_score": score} for n, score in enumerate(scores)]
            return web.json_response({"results": results[::-1], "usage": {"total_tokens": 7}})
        if path.endswith("/messages"):
            usage = {"input_tokens": 1, "output_tokens": 1}
            reply = {"id": "m", "type": "message", "role": "assistant", "stop_reason": "end_turn", "usage": usage}
            return web.json_response(reply | {"content": [{"type": "text", "text": "Own."}]})
        return await self._chat(exchange, body)

    async def _chat(self, exchange, body):
        calls = [call["id"] for message in body["messages"] for call in message.get("tool_calls") or ()]
        if calls != [message["tool_call_id"] for message in body["messages"] if message["role"] == "tool"]:
            return web.json_response({"error": {"message": "Each tool call needs its result."}}, status=400)
        deltas, reason = [{"content": text} for text in self.answer], "stop"
        if body.get("tools") and body.get("tool_choice") != "none" and len(calls) < self.searches:
            function = {"name": body["tools"][0]["function"]["name"], "arguments": json.dumps({"query": "toad"})}
            call = {"index": 0, "id": f"c{len(calls)}", "type": "function", "function": function}
            deltas, reason = [{"tool_calls": [call]}], "tool_calls"
        if not body.get("stream"):
            message = deltas[0] if reason == "tool_calls" else {"content": "".join(self.answer)}
            return web.json_response({"choices": [{"message": message, "finish_reason": reason}], "usage": USAGE})
        response = await exchange.begin()
        for event in (*map(chunk, deltas), chunk(finish_reason=reason, usage=USAGE), "[DONE]"):
            await response.write(sse(event))
        return response


def store_of(sdk, **texts):
    store = sdk.vector_stores.create().id
    files = [(f"{name}.txt", text.encode()) for name, text in texts.items()]
    assert sdk.vector_stores.file_batches.upload_and_poll(store, files=files).file_counts.completed == len(texts)
    return store
