"""Streamed tool calls. Servers leave out, repeat or misnumber their indexes, ids and names."""

from dataclasses import dataclass, field
from typing import Any

import msgspec
from msgspec import Struct

from natterjack_contracts.chat import ToolArguments, ToolSignature
from natterjack_protocols.draft import Draft
from natterjack_protocols.openai.chat.shapes import ExtraContent
from natterjack_protocols.reading import ErrorInReply


class Function(Struct):
    name: str | None = None
    arguments: str | dict[str, Any] | None = None


class CallDelta(Struct):
    index: int | None = None
    id: str | None = None
    function: Function | None = None
    extra_content: ExtraContent | None = None

    @property
    def name(self) -> str:
        return (self.function and self.function.name) or ""

    @property
    def arguments(self) -> str:
        given = self.function.arguments if self.function else None
        return msgspec.json.encode(given).decode() if isinstance(given, dict) else given or ""

    @property
    def signature(self) -> str | None:
        return self.extra_content.google.thought_signature if self.extra_content and self.extra_content.google else None


@dataclass
class Call:
    label: int | None  # the server's index
    id: str = ""
    name: str = ""
    pieces: list[str] = field(default_factory=list)
    placeholder: bool = False  # it began with {}, which may or may not be all
    signature: str | None = None
    index: int | None = None  # ours, once the client has been told of the call
    pieces_sent: int = 0

    def is_whole(self) -> bool:
        if not self.pieces:
            return self.placeholder
        if not self.pieces[-1].rstrip().endswith("}"):
            return False
        try:
            msgspec.json.decode("".join(self.pieces))
        except msgspec.DecodeError:
            return False
        return True


class ToolCalls:
    def __init__(self, answer: Draft) -> None:
        self._answer = answer
        self._calls: list[Call] = []

    def read(self, delta: CallDelta) -> None:
        call = self._continued_by(delta)
        if call is None:
            if not (delta.id or delta.name or delta.arguments or delta.signature):
                return
            call = Call(delta.index)
            self._calls.append(call)
        call.id, call.name = call.id or delta.id or "", call.name or delta.name
        call.signature = delta.signature or call.signature
        if (arguments := delta.arguments) == "{}" and not call.pieces:
            call.placeholder = True
        elif arguments:
            call.pieces.append(arguments)
        # A call waits for its id, which may come late. Clients parse a call when the next opens, so that one waits
        # until it is known whether there are arguments.
        for call in self._calls:
            if call.id and call.name:
                self._send(call)
            if call.index is None or not call.pieces:
                break

    def finish(self) -> None:
        for call in self._calls:
            if call.name:
                if not call.pieces and self._answer.finish_reason != "length":
                    call.pieces.append("{}")
                self._send(call)
            elif call.pieces:
                raise ErrorInReply.saying("a tool call has no name")

    def _continued_by(self, delta: CallDelta) -> Call | None:
        candidates = [call for call in self._calls if delta.index is None or call.label in (delta.index, None)]
        if delta.id and (known := [call for call in candidates if call.id == delta.id]):
            candidates = known
        if not candidates:
            return None
        last = candidates[-1]
        other_id = delta.id and last.id and delta.id != last.id
        if delta.name and last.name and (other_id or delta.name != last.name):
            return None
        if other_id and last.is_whole():
            return None
        # With no id to go by, only a second JSON object shows that the same tool is called again.
        again = (
            delta.arguments.lstrip()[:1] == "{" and (last.pieces or (delta.name and not delta.id)) and last.is_whole()
        )
        if again and not (delta.name or delta.id):
            self._calls.append(Call(delta.index, name=last.name))
            return self._calls[-1]
        return None if again else last

    def _send(self, call: Call) -> None:
        answer = self._answer
        if call.index is None:
            taken = any(other.id == call.id and other.index is not None for other in self._calls)
            call.index = answer.open_call(None if taken else call.id, call.name)
        if call.signature:
            answer.add(ToolSignature(call.index, call.signature))
            call.signature = None
        for piece in call.pieces[call.pieces_sent :]:
            answer.add(ToolArguments(call.index, piece))
        call.pieces_sent = len(call.pieces)
