"""Responses for a client of the same protocol."""

from typing import Any, Literal

import msgspec
from msgspec import UNSET, Struct, UnsetType

from natterjack_contracts.chat import ChatEvent
from natterjack_protocols.forwarding import Entry
from natterjack_protocols.framing import encode_json
from natterjack_protocols.openai.responses.read_reply import ENDINGS, ResponseReader
from natterjack_protocols.relay import Relay, Token, is_token

# A model may think for minutes after its reasoning item opens, which the wait for the first output allows for.
_NO_OUTPUT = ("response.queued", "response.created", "response.in_progress", "response.content_part.added")


class _Delta(Struct, forbid_unknown_fields=True, gc=False, kw_only=True):
    type: Literal["response.output_text.delta"]
    sequence_number: int | UnsetType = UNSET
    item_id: str
    output_index: int
    content_index: int
    delta: str
    logprobs: tuple[()] | UnsetType = UNSET
    obfuscation: str | UnsetType = UNSET


_decode_delta = msgspec.json.Decoder(_Delta).decode


class ResponseRelay(Relay):
    def __init__(self, reader: ResponseReader) -> None:
        super().__init__(reader)
        self._response: Entry | None = None
        self._items: list[Any] = []
        self._place: object = None  # of the item that is being written

    def pass_event(self, event: Entry, data: bytes, read: list[ChatEvent]) -> None:
        kind, item = str(event.get("type")), event.get("item")
        if isinstance(response := event.get("response"), dict):
            msgspec.convert(response.get("output") or [], list[Entry])  # the gateway relies on it
        if kind in ENDINGS:
            self.pass_whole(response or {}, [])
            return
        if kind == "response.output_item.done":
            self._items.append(msgspec.convert(item, Entry))
        self._pin(item)
        if self.answer.live:
            event.pop("sequence_number", None)  # the gateway counts, as it may add events of its own
            is_empty = isinstance(item, dict) and item.get("type") in ("reasoning", "message") and "added" in kind
            self.send(
                kind, encode_json(event | {"type": kind}), None, is_output=not is_empty and kind not in _NO_OUTPUT
            )
            if kind == "response.output_text.delta" and is_token(read):
                self.writes_as, self._place = kind, event.get("output_index")

    def as_token(self, data: bytes) -> Token:
        event = _decode_delta(data)
        if event.output_index != self._place:
            raise ValueError
        event.sequence_number = UNSET
        return event.delta, encode_json(event)

    def pass_whole(self, reply: Entry, read: list[ChatEvent]) -> None:
        if self.answer.live and read:
            self.send_as_read(read, reply.get("output"), ("message", "reasoning", "function_call"))
            return
        for item in reply.get("output") or ():
            self._pin(item)
        self._response = reply | {"output": reply.get("output") or self._items}

    def last_event(self, read: list[ChatEvent]) -> Entry | None:
        return self._response

    def _pin(self, item: Any) -> None:
        if isinstance(item, dict) and isinstance(encrypted := item.get("encrypted_content"), str) and encrypted:
            item["encrypted_content"] = self.answer.account.pin(encrypted)
