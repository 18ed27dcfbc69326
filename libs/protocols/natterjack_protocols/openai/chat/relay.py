"""Chat completions for a client of the same protocol.

Every field passes, but the first choice's text, reasoning and tool calls are the reader's, which has mended them.
"""

from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, to_builtins
from msgspec.json import Decoder

from natterjack_contracts.chat import ChatEvent, Extra, Text, ToolArguments, ToolCall, ToolSignature
from natterjack_protocols.answer import Answer
from natterjack_protocols.forwarding import Entry
from natterjack_protocols.framing import encode_json
from natterjack_protocols.openai.chat.read_reply import CompletionReader
from natterjack_protocols.openai.chat.shapes import USAGE_UNASKED
from natterjack_protocols.openai.chat.write_reply import CompletionChunks, message_of
from natterjack_protocols.relay import Relay, Token, is_token, text_in

_OURS = ("id", "object", "created", "model")
_MENDED = frozenset({"role", "content", "reasoning_content", "tool_calls", "refusal", "annotations", "images", "audio"})
_OF_A_CALL = ("index", "id", "type", "function")
_NAMES = ("role", "id", "type", "name", "format")  # a stream repeats these, where other texts go on
_TRUSTED_ENDINGS = ("length", "tool_calls", "content_filter", "function_call")


class _Content(Struct, forbid_unknown_fields=True, gc=False):
    content: Annotated[str, Meta(min_length=1)]


class _Choice(Struct, forbid_unknown_fields=True, gc=False, kw_only=True):
    index: Literal[0] = 0
    delta: _Content
    logprobs: UnsetType | None = UNSET
    finish_reason: None = None


class _Chunk(Struct, forbid_unknown_fields=True, gc=False, kw_only=True):
    """One that holds a piece of the text, and nothing to act on."""

    id: str | UnsetType = UNSET
    object: str | UnsetType = UNSET
    created: int | UnsetType = UNSET
    model: str | UnsetType = UNSET
    usage: UnsetType | None = UNSET
    service_tier: str | UnsetType | None = UNSET
    system_fingerprint: str | UnsetType | None = UNSET
    provider: str | UnsetType = UNSET
    obfuscation: str | UnsetType = UNSET
    choices: tuple[_Choice]


_decode_chunk = Decoder(_Chunk).decode


class CompletionRelay(Relay):
    def __init__(self, reader: CompletionReader) -> None:
        super().__init__(reader)
        self._deltas = CompletionChunks()
        self._unsent: Entry = {}  # the fields of chunks that had no output
        self._usage: Entry = {}
        self._endings: dict[int, Entry] = {}
        self._call_fields: dict[str, Entry] = {}
        self._has_other_calls = False  # of a kind that the reader does not know
        self._reply: Entry | None = None
        self._whole: Entry | None = None if self.answer.live else {}  # a stream, added up for a client that wants none

    def pass_event(self, event: Entry, data: bytes, read: list[ChatEvent]) -> None:
        for name in _OURS:
            event.pop(name, None)
        given = event.pop("choices", None) or ()
        if usage := event.pop("usage", None):
            self._usage = {"usage": usage, USAGE_UNASKED: any(choice.get("finish_reason") for choice in given)}
        choices = [choice for each in given if (choice := self._choice(each, read))]
        self._unsent |= event
        if choices:
            self._send_choices(choices, None if self._has_other_calls or self.answer.choices > 1 else text_in(read))
            if self.answer.live and self.answer.choices == 1 and not self._has_other_calls and is_token(read):
                self.writes_as = ""

    def as_token(self, data: bytes) -> Token:
        chunk = _decode_chunk(data)
        chunk.id = chunk.object = chunk.created = chunk.model = chunk.usage = UNSET
        return chunk.choices[0].delta.content, encode_json(chunk)

    def pass_whole(self, reply: Entry, read: list[ChatEvent]) -> None:
        if self.answer.live:  # the server ignored `stream`
            for choice in reply["choices"]:
                choice["delta"] = choice.pop("message", None)
            self.pass_event(reply, b"", read)
            return
        answer = Answer("", "", 0)
        for event in read:
            answer.add(event)
        for choice in reply["choices"]:
            if self._number(choice) == 0:
                choice["message"] = _mended_message(choice.get("message") or {}, to_builtins(message_of(answer)))
                self._mend_ending(choice)
            choice.setdefault("index", 0)
        self._reply = reply

    def last_event(self, read: list[ChatEvent]) -> Entry:
        if delta := self._mended_delta({}, read):
            self._send_choices([{"index": 0, "delta": delta, "finish_reason": None}], text_in(read))
        if self._reply:
            return self._reply
        self._mend_ending(self._endings.setdefault(0, {}))
        endings = [ending | {"index": number, "delta": {}} for number, ending in sorted(self._endings.items())]
        if self._whole is None:
            return self._unsent | self._usage | {"choices": endings}
        _add_up(self._whole, self._unsent | {"choices": endings})
        for choice in self._whole["choices"]:
            choice["message"] = {"role": "assistant", "content": None} | choice.pop("delta")
        return self._whole | {"usage": self._usage.get("usage")}

    def _number(self, choice: Entry) -> int:
        return int(choice.get("index") or 0) if self.answer.choices > 1 else 0

    def _choice(self, choice: Entry, read: list[ChatEvent]) -> Entry | None:
        """None when it has no output. Its ending is kept for the last chunk."""
        number, delta = self._number(choice), choice.pop("delta", None) or {}
        if number == 0:
            delta = self._mended_delta(delta, read)
        reason, logprobs = choice.pop("finish_reason", None), choice.get("logprobs")
        has_output = bool(delta or logprobs)
        if reason or (not has_output and len(choice) > 1):
            kept = {name: value for name, value in choice.items() if name != "logprobs" and value is not None}
            self._endings.setdefault(number, {}).update(kept | ({"finish_reason": reason} if reason else {}))
        return choice | {"index": number, "delta": delta, "finish_reason": None} if has_output else None

    def _mended_delta(self, given: Entry, read: list[ChatEvent]) -> Entry:
        if len(given) == 1 and len(read) == 1 and type(read[0]) is Text and type(given.get("content")) is str:
            return {"content": read[0].text}
        delta = {name: value for name, value in given.items() if name not in _MENDED and value not in (None, "", [])}
        self._note_calls(given.get("tool_calls") or [])
        for event in read:
            is_of_a_call = isinstance(event, ToolCall | ToolArguments | ToolSignature)
            if (is_of_a_call and self._has_other_calls) or (isinstance(event, Extra) and event.level != "message"):
                continue
            piece = to_builtins(self._deltas.delta_of(event) or {})
            if isinstance(event, ToolCall):
                piece["tool_calls"][0] |= self._call_fields.get(event.id, {})
            if "tool_calls" in piece:
                delta.setdefault("tool_calls", []).extend(piece["tool_calls"])
            else:
                _add_up(delta, piece)
        if self._has_other_calls and given.get("tool_calls"):
            delta["tool_calls"] = given["tool_calls"]
        return delta | _unread_content(given)

    def _note_calls(self, calls: list[Entry]) -> None:
        for call in calls:
            self._has_other_calls |= call.get("type") not in (None, "", "function")
            if isinstance(call.get("id"), str):
                rest = {name: v for name, v in call.items() if name not in (*_OF_A_CALL, "extra_content")}
                self._call_fields.setdefault(call["id"], rest)

    def _send_choices(self, choices: list[Entry], text: str | None) -> None:
        chunk, self._unsent = self._unsent | {"choices": choices}, {}
        if self._whole is not None:
            _add_up(self._whole, chunk)
            return
        # A chunk holds one piece of a call, as SDKs take a chunk's first list of them as it is.
        first = choices[0]
        calls = first["delta"].get("tool_calls") or ()
        if len(calls) > 1:
            first["delta"]["tool_calls"] = calls[:1]
        self.send("", encode_json(chunk), text)
        for call in calls[1:]:
            choice = {"index": first["index"], "delta": {"tool_calls": [call]}, "finish_reason": None}
            self.send("", encode_json({"choices": [choice]}), text)

    def _mend_ending(self, choice: Entry) -> None:
        answer, given = self.answer, choice.get("finish_reason")
        if given not in _TRUSTED_ENDINGS:
            choice["finish_reason"] = (
                "tool_calls" if answer.calls and answer.finish_reason == "stop" else answer.finish_reason
            )
            if given not in (None, "", "stop"):
                choice.setdefault("native_finish_reason", given)


def _unread_content(message: Entry) -> Entry:
    """A list of parts becomes text, unless it holds a kind that the reader does not know."""
    parts = message.get("content")
    is_unknown = isinstance(parts, list) and any(part.get("type") not in ("text", "thinking") for part in parts)
    return {"content": parts} if is_unknown else {}


def _mended_message(given: Entry, read: Entry) -> Entry:
    message = given | {name: value for name, value in read.items() if value and name != "tool_calls"}
    if not read["content"] and (given.get("content") or "content" not in given):
        message["content"] = read["content"]
    mended = iter(read.get("tool_calls", ()))
    for call in given.get("tool_calls") or ():
        if (call.get("function") or {}).get("name") and (ours := next(mended, None)):
            call |= {"id": ours["id"], "type": "function", "function": call["function"] | ours["function"]}
    return message | _unread_content(given)


def _add_up(whole: Entry, piece: Entry, *, is_delta: bool | None = None) -> None:
    """As a client adds chunks up. Outside a delta, a later text replaces an earlier one."""
    is_delta = "choices" not in piece if is_delta is None else is_delta
    for name, value in piece.items():
        before: Any = whole.get(name)
        goes_on = is_delta or name in ("delta", "logprobs")
        if isinstance(value, dict) and isinstance(before, dict | None):
            whole[name] = before = before or {}
            _add_up(before, value, is_delta=goes_on)
        elif isinstance(value, list) and isinstance(before, list | None) and (goes_on or name == "choices"):
            before = whole[name] = before or []
            for item in value:
                same = _same_item(before, item) if name in ("choices", "tool_calls") else None
                if same is None:
                    before.append(same := {} if name == "choices" else item)
                if same is not item:
                    _add_up(same, item, is_delta=goes_on)
        elif isinstance(value, str) and isinstance(before, str) and is_delta and name not in _NAMES:
            whole[name] = before + value
        elif value is not None or name not in whole:
            whole[name] = value


def _same_item(items: list[Entry], item: Entry) -> Entry | None:
    return next((other for other in items if other.get("index") == item.get("index")), None)
