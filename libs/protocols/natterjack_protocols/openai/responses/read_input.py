"""The input items of a Responses body, as a conversation."""

import re
from collections.abc import Iterator
from typing import Any, Literal

from msgspec import Struct

from natterjack_contracts.errors import Failure, invalid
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
from natterjack_protocols.fields import Unknown, convert, decode_data_url, unknown_fields
from natterjack_protocols.framing import encode_json
from natterjack_protocols.gaps import NO_GAPS, Gaps
from natterjack_protocols.openai.responses.seal import SEALED, Thought, unseal
from natterjack_protocols.openai.responses.tools import KIND_OF_CALL, RESULTS, Toolbox, ToolShape

Items = str | list[dict[str, Any]]
KEEPS_NOTHING = "this model's provider keeps no conversations. Send the earlier items in `input`."
SUMMARY_HEADING = "The conversation so far was summed up like this:"
_OUR_ITEM_ID = re.compile(r"[a-z]+_[0-9a-f]{32}_\d+")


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
    name: str = ""
    arguments: Any = None
    namespace: str | None = None


class CallOutputItem(Struct):
    call_id: str
    output: Items | None = None
    status: str | None = None


class PictureItem(Struct):
    result: str | None = None
    output_format: str | None = None
    extra_content: dict[str, Any] | None = None


class ToolsItem(Struct):
    tools: list[dict[str, Any]]


class ReasoningText(Struct):
    text: str


class ReasoningItem(Struct):
    summary: list[ReasoningText] | None = None
    content: list[ReasoningText] | None = None
    encrypted_content: str | None = None


class Conversation:
    """A signature is good only with the account that made it, so the newest one decides the route."""

    def __init__(
        self, items: Items, model: str, key: bytes, toolbox: Toolbox | None = None, gaps: Gaps = NO_GAPS
    ) -> None:
        self.messages: list[Message] = []
        self.left_out_signatures = False
        self.toolbox = toolbox or Toolbox(gaps)
        self._key = key
        self._model = model
        self._gaps = gaps
        self._calls: dict[str, ToolCallPart] = {}
        self._signed: list[tuple[Thought, ReasoningPart | ToolCallPart]] = []
        self._awaiting_call: dict[str, Thought] = {}
        listed = as_items(items)
        for index, item in enumerate(listed):
            if item.get("type") in ("additional_tools", "tool_search_output"):
                self.toolbox.add(convert(item, ToolsItem, at=f"input[{index}]").tools, f"input[{index}].tools")
        # For a provider of this protocol. None keeps the place of an item that only Natterjack can read.
        self.items = [self._read(item, f"input[{index}]") for index, item in enumerate(listed)]
        self.route = next((thought.route for thought, _ in reversed(self._signed) if thought.model == model), None)
        for thought, part in self._signed:
            if thought.route != self.route:
                self.left_out_signatures = True
            elif isinstance(part, ReasoningPart):
                part.signature, part.redacted = thought.signature, thought.redacted
            else:
                part.signature = thought.signature

    def _read(self, given: dict[str, Any], at: str) -> dict[str, Any] | None:
        kind = kind_of(given)
        if given.get("execution") == "server" and kind == "tool_search_output":
            pass  # its tools are on offer
        elif kind == "message":
            message = convert(given, MessageItem, at=at)
            self._add(message.role, *self._content(message.content, f"{at}.content"))
        elif kind in KIND_OF_CALL and given.get("execution") != "server":
            self._read_call(KIND_OF_CALL[kind], given, at)
        elif kind in RESULTS:
            self._read_result(kind, given, at)
        elif kind == "reasoning":
            return None if self._read_reasoning(given, at) else _without_our_id(given)
        elif kind == "compaction" and (summary := self._unseal(given, at)):
            return self._read({"role": "user", "content": f"{SUMMARY_HEADING}\n\n{summary.text}"}, at)
        elif kind in ("web_search_call", "file_search_call") and _OUR_ITEM_ID.fullmatch(str(given.get("id"))):
            return None  # Natterjack ran it, and the answer's text tells what it found
        elif kind == "image_generation_call" and _OUR_ITEM_ID.fullmatch(str(given.get("id"))):
            self._read_picture(convert(given, PictureItem, at=at))
            return None
        elif kind == "item_reference":
            self._gaps.block(invalid(at, "this user has no stored item with that id. It may have expired."))
        elif kind in ("compaction", "computer_call", "computer_call_output"):
            self._gaps.block(invalid(f"{at}.type", f"only the provider that made a '{kind}' item reads it."), given)
        elif kind.endswith("_call") or kind.startswith("mcp_"):  # the answer's text tells what a hosted tool did
            self._gaps.leave_out(f"an earlier '{kind}' item", given)
        elif kind != "additional_tools":
            self._gaps.block(invalid(f"{at}.type", f"this model's provider takes no '{kind[:100]}' item."), given)
        return _without_our_id(given)

    def _read_picture(self, item: PictureItem) -> None:
        """Only the model that drew it takes a picture in an answer."""
        own = dict(item.extra_content or {})
        if not item.result or own.pop("model", self._model) != self._model:
            self._gaps.leave_out("a picture from an earlier answer")
            return
        self._add("assistant")
        extra = self.messages[-1].extra or {}
        image = {
            "type": "image_url",
            "image_url": {"url": f"data:image/{item.output_format or 'png'};base64,{item.result}"},
        }
        signed = {"extra_content": own} if own else {}
        self.messages[-1].extra = extra | {"images": [*extra.get("images", ()), image | signed]}

    def _read_call(self, kind: str, given: dict[str, Any], at: str) -> None:
        item = convert(given, CallItem, at=at)
        if kind in ("function", "custom") and not item.name:
            raise invalid(f"{at}.name", "it is required.")
        shape = ToolShape(kind, item.name or kind, item.namespace)
        call = ToolCallPart(item.call_id, self.toolbox.name_of(shape), shape.arguments_of(given, at))
        self._calls[call.id] = call
        self._add("assistant", call)
        if thought := self._awaiting_call.pop(call.id, None):
            self._signed.append((thought, call))

    def _read_result(self, kind: str, given: dict[str, Any], at: str) -> None:
        if kind == "local_shell_call_output":
            given = {"call_id": given.get("id")} | given
        result = convert(given, CallOutputItem, at=at)
        output = result.output
        if kind == "tool_search_output":
            found = Toolbox(Gaps())
            found.add(given["tools"], f"{at}.tools")
            output = (
                f"These tools are available: {', '.join(map(self.toolbox.name_of, found.shapes.values())) or 'none'}."
            )
        elif kind == "shell_call_output":
            output = encode_json(output).decode()
        elif output is None and kind != "apply_patch_call_output":
            raise invalid(f"{at}.output", "it is required.")
        self._calls.pop(result.call_id, None)  # some providers use the same ids in every turn
        parts = list(self._content((result.status or "") if output is None else output, f"{at}.output"))
        self._add("tool", ToolResultPart(result.call_id, parts, is_error=result.status == "failed"))

    def _unseal(self, given: dict[str, Any], at: str) -> Thought | None:
        """None for what a provider encrypted."""
        if not isinstance(sealed := given.get("encrypted_content"), str) or not sealed:
            return None
        try:
            return unseal(sealed, self._key, f"{at}.encrypted_content")
        except Failure:
            if sealed.startswith(SEALED) or not sealed.isascii():
                raise
            return None

    def _read_reasoning(self, given: dict[str, Any], at: str) -> bool:
        """Whether Natterjack made it."""
        item = convert(given, ReasoningItem, at=at)
        if (thought := self._unseal(given, at)) is None:
            if item.encrypted_content:
                self._gaps.leave_out("another provider's encrypted reasoning", item.encrypted_content)
            if text := "\n\n".join(piece.text for piece in item.content or item.summary or ()):
                self._add("assistant", ReasoningPart(text))
            return False
        if thought.call_id is None:
            self._add("assistant", part := ReasoningPart(thought.text))
            if thought.is_signed:
                self._signed.append((thought, part))
        elif call := self._calls.get(thought.call_id):
            self._signed.append((thought, call))
        else:
            self._awaiting_call[thought.call_id] = thought
        return True

    def _add(self, role: Role, *parts: Part) -> None:
        """The items of one answer are one message again, and so are the results of its calls."""
        if role in ("assistant", "tool") and self.messages and self.messages[-1].role == role:
            self.messages[-1].parts += parts
        else:
            self.messages.append(Message(role, list(parts)))

    def _content(self, content: Items, at: str) -> Iterator[TextPart | ImagePart | FilePart]:
        if isinstance(content, str):
            yield TextPart(content)
            return
        for index, given in enumerate(content):
            try:
                yield _part(given, f"{at}[{index}]")
            except Unknown as unknown:
                self._gaps.block(unknown, given)


def as_items(items: Items) -> list[dict[str, Any]]:
    return [{"role": "user", "content": items}] if isinstance(items, str) else items


def kind_of(item: dict[str, Any]) -> str:
    return str(item.get("type") or ("item_reference" if item.keys() <= {"id", "type"} and item else "message"))


def _without_our_id(item: dict[str, Any]) -> dict[str, Any]:
    """A provider would look for it among its own."""
    if "id" in item and _OUR_ITEM_ID.fullmatch(str(item["id"])) and kind_of(item) != "item_reference":
        return {name: value for name, value in item.items() if name != "id"}
    return item


def _part(given: dict[str, Any], at: str) -> TextPart | ImagePart | FilePart:
    for reference in ("file_id", "file_url"):
        if given.get(reference):
            raise Unknown(f"{at}.{reference}", "this model's provider neither has nor fetches it. Send a data: URL.")
    shape: Any = InputText | OutputText | OutputRefusal | InputImage | InputDocument
    part = convert(given, shape, at=at)
    extra = unknown_fields(given, part)
    match part:
        case InputImage(url, detail):
            if not url or not url.startswith(("data:", "http://", "https://")):
                raise invalid(f"{at}.image_url", "expected a data: or http(s) URL.")
            return ImagePart(url, None if detail == "auto" else detail, extra=extra, at=at)
        case InputDocument(data, name):
            if data is None:
                raise invalid(f"{at}.file_data", "it is required.")
            return FilePart(name or "file", *decode_data_url(data, f"{at}.file_data"), extra=extra, at=at)
        case OutputRefusal(text):
            return TextPart(text, extra=extra)
    return TextPart(part.text, extra=extra)
