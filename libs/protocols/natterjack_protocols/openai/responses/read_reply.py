"""A response, streamed or whole, as events."""

from typing import Any

import msgspec
from msgspec import Struct

from natterjack_contracts.chat import Extra, Reasoning, ReasoningEnd, Refusal, ToolArguments
from natterjack_contracts.original import RESPONSES
from natterjack_contracts.usage import Usage
from natterjack_protocols.draft import Draft, Report
from natterjack_protocols.framing import encode_json
from natterjack_protocols.history import OPENAI_MARK
from natterjack_protocols.openai.chat.shapes import TokenDetails
from natterjack_protocols.reading import ErrorInReply, ReplyReader

Entry = dict[str, Any]
ENDINGS = ("response.completed", "response.incomplete", "response.failed")
_REASONING_DELTAS = ("response.reasoning_summary_text.delta", "response.reasoning_text.delta")


class ReportedUsage(Struct):
    input_tokens: int | None = None
    output_tokens: int | None = None
    input_tokens_details: TokenDetails | None = None
    output_tokens_details: TokenDetails | None = None


class Piece(Struct):
    text: str | None = None
    refusal: str | None = None
    annotations: list[Entry] | None = None


class Item(Struct):
    """A message, reasoning, or a function's call."""

    type: str
    call_id: str | None = None
    name: str = ""
    arguments: str = ""
    content: list[Piece] | None = None
    summary: list[Piece] | None = None
    encrypted_content: str | None = None


class Event(Struct, gc=False):
    type: str = ""
    output_index: int = 0
    summary_index: int = 0
    delta: Any = None
    item: Entry | None = None
    response: Entry | None = None
    error: Any = None


decode_event = msgspec.json.Decoder(Event).decode
_decode_response = msgspec.json.Decoder(Entry).decode


class ResponseReader(ReplyReader):
    def __init__(self, answer: Draft) -> None:
        super().__init__(answer)
        # All by an item's place in the output.
        self._calls: dict[int, int] = {}
        self._streamed: set[int] = set()
        self._done: set[int] = set()

    def read_event(self, data: bytes) -> None:
        if self.over or data == b"[DONE]":
            return
        event = decode_event(data)
        if event.type == "error" or (event.error and not event.type):
            raise ErrorInReply(data)
        if event.delta and isinstance(event.delta, str):
            self._read_delta(event.type, event.output_index, event.delta)
        elif event.type == "response.reasoning_summary_part.added" and event.summary_index:
            self.answer.add(Reasoning("\n\n"))
        elif event.type == "response.output_item.added" and event.item and event.item.get("type") == "function_call":
            self._open_call(event.output_index, msgspec.convert(event.item, Item))
        elif event.type == "response.output_item.done" and event.item:
            self._read_item(event.output_index, event.item)
        elif event.type in ENDINGS and event.response:
            self._read_response(event.response)

    def read_whole(self, body: bytes) -> None:
        response = _decode_response(body)
        if response.get("status") not in ("queued", "in_progress") and ("output" in response or response.get("error")):
            self._read_response(response)

    def _read_delta(self, kind: str, place: int, text: str) -> None:
        if kind == "response.output_text.delta":
            self.answer.text(text)
        elif kind in _REASONING_DELTAS:
            self.answer.add(Reasoning(text))
        elif kind == "response.refusal.delta":
            self.answer.add(Refusal(text))
        elif kind == "response.function_call_arguments.delta" and place in self._calls:
            self.answer.add(ToolArguments(self._calls[place], text))
        else:
            self.answer.output.append(text)  # it is only relayed, but a client who leaves pays for it
            return
        self._streamed.add(place)

    def _open_call(self, place: int, item: Item) -> None:
        if place not in self._calls:
            self._calls[place] = self.answer.open_call(item.call_id, item.name)

    def _read_item(self, place: int, given: Entry) -> None:
        """Adds what its deltas did not hold."""
        if place in self._done or given.get("type") not in ("message", "reasoning", "function_call"):
            return
        self._done.add(place)
        answer, item, is_new = self.answer, msgspec.convert(given, Item), place not in self._streamed
        if item.type == "function_call":
            self._open_call(place, item)
            answer.add(ToolArguments(self._calls[place], (item.arguments or "{}") if is_new else ""))
        elif item.type == "reasoning":
            if is_new:
                answer.add(Reasoning("\n\n".join(piece.text or "" for piece in item.summary or item.content or ())))
            encrypted = item.encrypted_content
            answer.add(ReasoningEnd(OPENAI_MARK + answer.account.pin(encrypted) if encrypted else None))
        else:
            for piece in item.content or ():
                if is_new:
                    answer.text(piece.text or "")
                    answer.add(Refusal(piece.refusal or ""))
                if cited := [note for note in piece.annotations or () if note.get("type") == "url_citation"]:
                    answer.add(Extra("message", {"annotations": [_as_in_chat(note) for note in cited]}))

    def _read_response(self, response: Entry) -> None:
        answer = self.answer
        if response.get("usage"):
            answer.report = Report(RESPONSES, response)
            answer.usage = _usage(msgspec.convert(response["usage"], ReportedUsage))
        if response.get("error") or response.get("status") in ("failed", "cancelled"):
            raise ErrorInReply(encode_json({"error": response.get("error") or f"it ended as {response['status']}"}))
        # Some servers number the last event's output otherwise than their earlier events.
        for place, item in enumerate(() if self._done else msgspec.convert(response.get("output") or [], list[Entry])):
            self._read_item(place, item)
        if response.get("status") == "incomplete":
            is_filtered = response.get("incomplete_details") == {"reason": "content_filter"}
            answer.finish_reason = "content_filter" if is_filtered else "length"
        self.whole = self.over = True


def _as_in_chat(citation: Entry) -> Entry:
    return {"type": "url_citation", "url_citation": {name: v for name, v in citation.items() if name != "type"}}


def _usage(usage: ReportedUsage) -> Usage:
    read, written = usage.input_tokens_details or TokenDetails(), usage.output_tokens_details or TokenDetails()
    return Usage(
        usage.input_tokens or 0,
        usage.output_tokens or 0,
        read.cached_tokens or 0,
        read.cache_write_tokens or 0,
        written.reasoning_tokens or 0,
    )
