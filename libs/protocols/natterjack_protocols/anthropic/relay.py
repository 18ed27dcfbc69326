"""Messages for a client of the same protocol."""

import contextlib
from typing import Literal

import msgspec
from msgspec import Struct

from natterjack_contracts.chat import ChatEvent
from natterjack_protocols.anthropic.read_reply import MessageReader
from natterjack_protocols.forwarding import Entry
from natterjack_protocols.framing import encode_json
from natterjack_protocols.relay import Relay, Token, is_token, text_in

_PLAIN_BLOCKS = ("text", "thinking", "redacted_thinking")
_HELD = {"message_start": "message", "content_block_start": "content_block"}


class _Text(Struct, forbid_unknown_fields=True, gc=False):
    type: Literal["text_delta"]
    text: str


class _Delta(Struct, forbid_unknown_fields=True, gc=False):
    type: Literal["content_block_delta"]
    index: int
    delta: _Text


_decode_delta = msgspec.json.Decoder(_Delta).decode


class MessageRelay(Relay):
    def __init__(self, reader: MessageReader) -> None:
        super().__init__(reader)
        self._last: Entry | None = None
        self._message: Entry = {"content": []}  # a stream, added up for a client that wants none

    def pass_event(self, event: Entry, data: bytes, read: list[ChatEvent]) -> None:
        kind = str(event.get("type"))
        if kind in ("ping", "message_stop"):  # the gateway sends its own
            return
        if held := _HELD.get(kind):
            msgspec.convert(event.get(held), Entry)  # the gateway relies on it
        if not self.answer.live:
            self._add_up(event)
        elif kind == "message_delta":
            if self._last:
                self.send(kind, encode_json(self._last), "")
            self._last = event
        else:
            block = event.get("content_block") if kind == "content_block_start" else None
            is_plain = not isinstance(block, dict) or block.get("type") in _PLAIN_BLOCKS
            is_output = bool(read) or not is_plain or kind not in ("message_start", "content_block_start")
            one_line = encode_json(event) if b"\n" in data else data
            self.send(kind, one_line, text_in(read) if is_plain else None, is_output=is_output)
            if kind == "content_block_delta" and is_token(read):
                self.writes_as = kind

    def as_token(self, data: bytes) -> Token:
        event = _decode_delta(data)
        return event.delta.text, encode_json(event)

    def pass_whole(self, reply: Entry, read: list[ChatEvent]) -> None:
        if self.answer.live:
            self.send_as_read(read, reply.get("content"), (*_PLAIN_BLOCKS, "tool_use"))
        else:
            self._last = reply

    def last_event(self, read: list[ChatEvent]) -> Entry | None:
        if self._last is None:
            self.send_opening()
        return self._last

    def _add_up(self, event: Entry) -> None:
        message = self._last = self._message
        match event:
            case {"type": "message_start", "message": dict(start)}:
                message |= start | {"content": []}
            case {"type": "message_delta", "delta": dict(delta)}:
                rest = {name: value for name, value in event.items() if name not in ("type", "delta", "usage")}
                message |= rest | delta | {"usage": self.answer.report and self.answer.report.body["usage"]}
            case {"type": "content_block_start", "content_block": dict(block)}:
                message["content"].append(block)
            case {"type": "content_block_delta", "delta": dict(delta)} if message["content"]:
                _extend(message["content"][-1], delta)
            case {"type": "content_block_stop"} if message["content"]:
                block = message["content"][-1]
                with contextlib.suppress(msgspec.DecodeError):  # there was none, or `max_tokens` cut it
                    block["input"] = msgspec.json.decode(block.pop("partial_json", None) or "")


def _extend(block: Entry, delta: Entry) -> None:
    for name, value in delta.items():
        if name == "citation":
            block["citations"] = [*(block.get("citations") or ()), value]
        elif name != "type" and value is not None:
            before = block.get(name)
            block[name] = before + value if isinstance(before, str) and isinstance(value, str) else value
