"""The scripted provider: PORT. As cheap as can be, so that it is never what is measured.

A prompt holds `@@ TAG TOKENS PAUSE_MS`. The answer is that many tokens, each made from the tag.
"""

import asyncio
import re
import sys
from typing import Any

import httptools
import msgspec
import uvloop

encode = msgspec.json.encode
_STREAM_HEAD = b"HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n"
_ORDER = re.compile(rb"@@ (\w+) (\d+) (\d+)")
_STREAMED = re.compile(rb'"stream": ?true')
Stream = tuple[bytes, list[bytes], bytes]  # the opening, each token's event, and the end


def answer_tokens(tag: str, count: int) -> list[str]:
    return [f"{tag}.{index} " for index in range(count)]


def _reply(kind: str, **fields: Any) -> bytes:
    return encode({"id": "chatcmpl-1", "object": kind, "created": 1, "model": "scripted", **fields})


def _event(data: bytes, name: str = "") -> bytes:
    event = b"event: %b\ndata: %b\n\n" % (name.encode(), data) if name else b"data: %b\n\n" % data
    return b"%x\r\n%b\r\n" % (len(event), event)


def _typed(kind: str, **fields: Any) -> bytes:
    return _event(encode({"type": kind, **fields}), kind)


def _chunk(delta: dict[str, str], finish_reason: str | None = None) -> bytes:
    choice = {"index": 0, "delta": delta, "finish_reason": finish_reason}
    return _event(_reply("chat.completion.chunk", choices=[choice]))


def _chat_usage(tokens: list[str]) -> dict[str, int]:
    return {"prompt_tokens": 10, "completion_tokens": len(tokens), "total_tokens": 10 + len(tokens)}


def _chat_stream(tokens: list[str]) -> Stream:
    end = _chunk({}, "stop") + _event(_reply("chat.completion.chunk", choices=[], usage=_chat_usage(tokens)))
    opening = _chunk({"role": "assistant", "content": ""})
    return opening, [_chunk({"content": token}) for token in tokens], end + _event(b"[DONE]")


def _messages_stream(tokens: list[str]) -> Stream:
    usage = {"input_tokens": 10, "output_tokens": 1}
    message = {
        "id": "msg_1",
        "type": "message",
        "role": "assistant",
        "model": "scripted",
        "content": [],
        "usage": usage,
    }
    opening = _typed("message_start", message=message)
    opening += _typed("content_block_start", index=0, content_block={"type": "text", "text": ""})
    deltas = [_typed("content_block_delta", index=0, delta={"type": "text_delta", "text": token}) for token in tokens]
    last = _typed("message_delta", delta={"stop_reason": "end_turn"}, usage={"output_tokens": len(tokens)})
    return opening, deltas, _typed("content_block_stop", index=0) + last + _typed("message_stop")


def _responses_stream(tokens: list[str]) -> Stream:
    response = {"id": "resp_1", "object": "response", "created_at": 1, "model": "scripted", "output": []}
    item = {"id": "msg_1", "type": "message", "role": "assistant", "status": "completed", "content": []}
    place = {"item_id": "msg_1", "output_index": 0, "content_index": 0}
    part = {"type": "output_text", "text": "", "annotations": []}
    opening = _typed("response.created", sequence_number=0, response=response | {"status": "in_progress"})
    opening += _typed("response.output_item.added", sequence_number=1, output_index=0, item=item)
    opening += _typed("response.content_part.added", sequence_number=2, part=part, **place)
    deltas = [
        _typed("response.output_text.delta", sequence_number=number, delta=token, **place)
        for number, token in enumerate(tokens, 3)
    ]
    done = item | {"content": [part | {"text": "".join(tokens)}]}
    usage = {"input_tokens": 10, "output_tokens": len(tokens), "total_tokens": 10 + len(tokens)}
    whole = response | {"status": "completed", "output": [done], "usage": usage}
    end = _typed("response.output_item.done", sequence_number=len(tokens) + 3, output_index=0, item=done)
    return opening, deltas, end + _typed("response.completed", sequence_number=len(tokens) + 4, response=whole)


_STREAMS = {b"completions": _chat_stream, b"messages": _messages_stream, b"responses": _responses_stream}


class Connection(asyncio.Protocol):
    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._parser = httptools.HttpRequestParser(self)  # type: ignore[arg-type, unused-ignore]
        self._body: list[bytes] = []
        self._url = b""

    def data_received(self, data: bytes) -> None:
        self._parser.feed_data(data)

    def on_url(self, url: bytes) -> None:
        self._url = url

    def on_body(self, piece: bytes) -> None:
        self._body.append(piece)

    def on_message_complete(self) -> None:
        request, self._body = b"".join(self._body), []
        if not (order := _ORDER.search(request)):
            self._send_json(b'{"object": "list", "data": []}')
            return
        tokens, seconds = answer_tokens(order[1].decode(), int(order[2])), int(order[3]) / 1000
        if _STREAMED.search(request):
            opening, events, end = _STREAMS[self._url.partition(b"?")[0].rpartition(b"/")[2]](tokens)
            events[0] = _STREAM_HEAD + opening + events[0]
            events[-1] += end + b"0\r\n\r\n"
            self._drip(events[::-1], seconds)
            return
        choice = {"index": 0, "message": {"role": "assistant", "content": "".join(tokens)}, "finish_reason": "stop"}
        body = _reply("chat.completion", choices=[choice], usage=_chat_usage(tokens))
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
