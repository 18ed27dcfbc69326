"""The input items of a Responses body, as a conversation."""

from typing import Any, Literal

from msgspec import Struct

from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import (
    FilePart,
    ImagePart,
    Message,
    Part,
    ReasoningPart,
    Role,
    TextPart,
    ToolCallPart,
    ToolResultPart,
)
from natterjack_protocols.fields import convert, decode_data_url, unknown_fields
from natterjack_protocols.openai.responses.seal import Thought, unseal

Items = str | list[dict[str, Any]]
KEEPS_NOTHING = "this server keeps no conversations. Send the earlier items in `input`."


class InputText(Struct, tag="input_text"):
    text: str


class OutputText(Struct, tag="output_text"):
    text: str
    # Clients send our own replies back whole, and a provider has no use for these.
    annotations: Any = None
    logprobs: Any = None
    parsed: Any = None


class OutputRefusal(Struct, tag="refusal"):
    refusal: str


class InputImage(Struct, tag="input_image"):
    image_url: str | None = None
    detail: str | None = None


class InputDocument(Struct, tag="input_file"):
    file_data: str | None = None
    filename: str | None = None


class MessageItem(Struct):
    role: Literal["system", "developer", "user", "assistant"]
    content: Items


class CallItem(Struct):
    call_id: str
    name: str
    arguments: str


class CallOutputItem(Struct):
    call_id: str
    output: Items


class ReasoningText(Struct):
    text: str


class ReasoningItem(Struct):
    summary: list[ReasoningText] | None = None
    content: list[ReasoningText] | None = None
    encrypted_content: str | None = None


class Conversation:
    """A signature is good only with the account that made it, so the newest one decides the route."""

    def __init__(self, items: Items, model: str, key: bytes) -> None:
        self.messages: list[Message] = []
        self.left_out_signatures = False
        self._key = key
        self._calls: dict[str, ToolCallPart] = {}
        self._signed: list[tuple[Thought, ReasoningPart | ToolCallPart]] = []
        self._awaiting_call: dict[str, Thought] = {}
        for index, item in enumerate([{"role": "user", "content": items}] if isinstance(items, str) else items):
            self._read(item, f"input[{index}]")
        self.route = next((thought.route for thought, _ in reversed(self._signed) if thought.model == model), None)
        for thought, part in self._signed:
            if thought.route != self.route:
                self.left_out_signatures = True
            elif isinstance(part, ReasoningPart):
                part.signature, part.redacted = thought.signature, thought.redacted
            else:
                part.signature = thought.signature

    def _read(self, given: dict[str, Any], at: str) -> None:
        match given.get("type") or ("item_reference" if given.keys() <= {"id", "type"} and given else "message"):
            case "message":
                message = convert(given, MessageItem, at=at)
                self._add(message.role, *_content(message.content, f"{at}.content"))
            case "function_call":
                item = convert(given, CallItem, at=at)
                call = self._calls[item.call_id] = ToolCallPart(item.call_id, item.name, item.arguments)
                self._add("assistant", call)
                if thought := self._awaiting_call.pop(call.id, None):
                    self._signed.append((thought, call))
            case "function_call_output":
                result = convert(given, CallOutputItem, at=at)
                self._calls.pop(result.call_id, None)  # some providers use the same ids in every turn
                self._add("tool", ToolResultPart(result.call_id, _content(result.output, f"{at}.output")))
            case "reasoning":
                self._read_reasoning(convert(given, ReasoningItem, at=at), at)
            case "item_reference":
                raise invalid(at, f"an item_reference is not served: {KEEPS_NOTHING}")
            case kind:
                raise invalid(f"{at}.type", f"'{str(kind)[:100]}' items are not served.")

    def _read_reasoning(self, item: ReasoningItem, at: str) -> None:
        if not item.encrypted_content:
            if text := "\n\n".join(piece.text for piece in item.content or item.summary or ()):
                self._add("assistant", ReasoningPart(text))
            return
        thought = unseal(item.encrypted_content, self._key, f"{at}.encrypted_content")
        if thought.call_id is None:
            self._add("assistant", part := ReasoningPart(thought.text))
            if thought.is_signed:
                self._signed.append((thought, part))
        elif call := self._calls.get(thought.call_id):
            self._signed.append((thought, call))
        else:
            self._awaiting_call[thought.call_id] = thought

    def _add(self, role: Role, *parts: Part) -> None:
        """The items of one answer are one message again, and so are the results of its calls."""
        if role in ("assistant", "tool") and self.messages and self.messages[-1].role == role:
            self.messages[-1].parts += parts
        else:
            self.messages.append(Message(role, list(parts)))


def _content(content: Items, at: str) -> list[TextPart | ImagePart | FilePart]:
    if isinstance(content, str):
        return [TextPart(content)]
    return [_part(given, f"{at}[{index}]") for index, given in enumerate(content)]


def _part(given: dict[str, Any], at: str) -> TextPart | ImagePart | FilePart:
    for reference in ("file_id", "file_url"):
        if given.get(reference):
            raise invalid(f"{at}.{reference}", "files are neither fetched nor looked up. Send a data: URL.")
    shape: Any = InputText | OutputText | OutputRefusal | InputImage | InputDocument
    part = convert(given, shape, at=at)
    extra = unknown_fields(given, part)
    match part:
        case InputImage(url, detail):
            if not url or not url.startswith(("data:", "http://", "https://")):
                raise invalid(f"{at}.image_url", "expected a data: or http(s) URL.")
            return ImagePart(url, None if detail == "auto" else detail, extra=extra)
        case InputDocument(data, name):
            if data is None:
                raise invalid(f"{at}.file_data", "it is required.")
            return FilePart(name or "file", *decode_data_url(data, f"{at}.file_data"), extra=extra)
        case OutputRefusal(text):
            return TextPart(text, extra=extra)
    return TextPart(part.text, extra=extra)
