"""The scripted provider: PORT. As cheap as can be, so that it is never what is measured.

A prompt starts with `TAG TOKENS PAUSE_MS`. The answer is that many tokens, each made from the tag.
"""

import asyncio
import sys
from typing import Any

import httptools
import msgspec
import uvloop

encode = msgspec.json.encode
_STREAM_HEAD = b"HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n"


def answer_tokens(tag: str, count: int) -> list[str]:
    return [f"{tag}.{index} " for index in range(count)]


def _reply(kind: str, **fields: Any) -> bytes:
    return encode({"id": "chatcmpl-1", "object": kind, "created": 1, "model": "scripted", **fields})


def _event(data: bytes) -> bytes:
    return b"%x\r\ndata: %b\n\n\r\n" % (len(data) + 8, data)


def _chunk(delta: dict[str, str], finish_reason: str | None = None) -> bytes:
    choice = {"index": 0, "delta": delta, "finish_reason": finish_reason}
    return _event(_reply("chat.completion.chunk", choices=[choice]))


class Connection(asyncio.Protocol):
    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._parser = httptools.HttpRequestParser(self)  # type: ignore[arg-type, unused-ignore]
        self._body: list[bytes] = []

    def data_received(self, data: bytes) -> None:
        self._parser.feed_data(data)

    def on_body(self, piece: bytes) -> None:
        self._body.append(piece)

    def on_message_complete(self) -> None:
        if not self._body:
            self._send_json(b'{"object": "list", "data": []}')
            return
        request = msgspec.json.decode(b"".join(self._body))
        self._body.clear()
        tag, count, pause = request["messages"][0]["content"][:100].split()[:3]
        tokens, seconds = answer_tokens(tag, int(count)), int(pause) / 1000
        usage = {"prompt_tokens": 10, "completion_tokens": len(tokens), "total_tokens": 10 + len(tokens)}
        if request.get("stream"):
            end = _chunk({}, "stop") + _event(_reply("chat.completion.chunk", choices=[], usage=usage))
            events = [_chunk({"content": token}) for token in tokens]
            events[0] = _STREAM_HEAD + _chunk({"role": "assistant", "content": ""}) + events[0]
            events[-1] += end + _event(b"[DONE]") + b"0\r\n\r\n"
            self._drip(events[::-1], seconds)
            return
        choice = {"index": 0, "message": {"role": "assistant", "content": "".join(tokens)}, "finish_reason": "stop"}
        body = _reply("chat.completion", choices=[choice], usage=usage)
        if seconds:
            asyncio.get_running_loop().call_later(seconds, self._send_json, body)
        else:
            self._send_json(body)

    def _send_json(self, body: bytes) -> None:
        head = b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: %d\r\n\r\n" % len(body)
        if not self._transport.is_closing():
            self._transport.write(head + body)

    def _drip(self, events: list[bytes], seconds: float) -> None:
        if not self._transport.is_closing():
            self._transport.write(events.pop())
            if events:
                asyncio.get_running_loop().call_later(seconds, self._drip, events, seconds)


async def _serve(port: int) -> None:
    await asyncio.get_running_loop().create_server(Connection, "127.0.0.1", port, backlog=8192)
    await asyncio.Future()


if __name__ == "__main__":
    uvloop.run(_serve(int(sys.argv[1])))
