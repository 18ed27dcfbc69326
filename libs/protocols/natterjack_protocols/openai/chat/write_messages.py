"""A conversation as the messages of a chat completions body."""

import base64
import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from natterjack_contracts.client_json import check_json
from natterjack_contracts.errors import Failure
from natterjack_contracts.messages import (
    FilePart,
    ImagePart,
    Message,
    ReasoningPart,
    TextPart,
    Tool,
    ToolCallPart,
    ToolResultPart,
)
from natterjack_protocols.history import MISTRAL_MARK, OPENROUTER_MARK, attachments, fit_call_id, result_text, text_of
from natterjack_protocols.openai.chat.profiles import Profile
from natterjack_protocols.options import present

Content = TextPart | ImagePart | FilePart


class MessageWriter:
    def __init__(self, profile: Profile, *, same_dialect: bool, has_tools: bool = False) -> None:
        self._has_tools = has_tools
        self._profile = profile
        self._same_dialect = same_dialect

    def messages(self, messages: Sequence[Message]) -> list[dict[str, Any]]:
        entries: list[dict[str, Any]] = []
        # A tool message holds only text, so its pictures follow the last result of the turn.
        shown: list[Content] = []
        for message in messages:
            if shown and message.role != "tool":
                entries.append({"role": "user", "content": self._content(shown)})
                shown = []
            shared = present(name=message.name) | self._extra(message.extra) if message.name or message.extra else {}
            if message.role == "tool":
                for result in message.parts:
                    if isinstance(result, ToolResultPart):
                        entries.append(shared | self._result(result))
                        shown += attachments(result.parts)
            elif entry := self._message(message):
                entries.append(shared | entry)
        if shown:
            entries.append({"role": "user", "content": self._content(shown)})
        return with_tools_answered(entries) if self._profile.needs_answer_after_tool else entries

    def tool(self, tool: Tool) -> dict[str, Any]:
        function = present(name=tool.name, description=tool.description, parameters=tool.parameters, strict=tool.strict)
        return {"type": "function", "function": function} | self._extra(tool.extra)

    def _extra(self, extra: dict[str, Any] | None) -> dict[str, Any]:
        if extra and self._same_dialect:
            return present(**extra)
        return present(cache_control=extra.get("cache_control")) if extra and self._profile.takes_cache_control else {}

    def _message(self, message: Message) -> dict[str, Any] | None:
        content = self._content([part for part in message.parts if isinstance(part, Content)])
        if message.role == "developer" and not self._profile.takes_developer_role:
            return {"role": "system", "content": content}
        entry: dict[str, Any] = {"role": message.role, "content": content}
        if message.role != "assistant":
            return entry
        if calls := [self._call(part) for part in message.parts if isinstance(part, ToolCallPart)]:
            entry |= {"content": content or None, "tool_calls": calls}
        elif not content and not self._extra(message.extra):
            return None  # strict servers refuse an empty turn
        thoughts = [part for part in message.parts if isinstance(part, ReasoningPart)]
        if thoughts or ((calls or self._has_tools) and self._profile.replay_always):
            entry |= self.replay(thoughts, entry)
        return entry

    def replay(self, thoughts: list[ReasoningPart], entry: dict[str, Any]) -> dict[str, Any]:
        text = "".join(part.text for part in thoughts)
        match self._profile.replay:
            case None:
                return {}
            case "parts":
                content = entry["content"] or []
                said = [{"type": "text", "text": content}] if isinstance(content, str) else content
                return {"content": [*(_thinking_part(part) for part in thoughts if part.text), *said] or None}
            case "reasoning_details":
                details = list(_reasoning_details(thoughts))
                return {"reasoning_details": details} if details else {"reasoning": text}
            case name:
                return {name: text} if text or self._profile.replay_always else {}

    def _result(self, result: ToolResultPart) -> dict[str, Any]:
        texts = [part for part in result.parts if isinstance(part, TextPart)]
        content = result_text(result) if result.is_error else self._content(texts)
        return {"role": "tool", "tool_call_id": fit_call_id(result.call_id, self._profile.call_ids), "content": content}

    def _call(self, call: ToolCallPart) -> dict[str, Any]:
        entry = {
            "id": fit_call_id(call.id, self._profile.call_ids),
            "type": "function",
            "function": {"name": call.name, "arguments": call.arguments or "{}"},
        }
        if call.signature and self._profile.takes_extra_content:
            entry["extra_content"] = {"google": {"thought_signature": call.signature}}
        return entry | self._extra(call.extra)

    def _content(self, parts: Sequence[Content]) -> str | list[dict[str, Any]]:
        if len(parts) == 1 and isinstance(parts[0], TextPart) and not parts[0].extra:
            return parts[0].text
        # Not every server takes a list, so another API's blocks of plain text become one string.
        if not self._same_dialect and all(isinstance(p, TextPart) and not self._extra(p.extra) for p in parts):
            return text_of(parts)
        filled = [part for part in parts if not isinstance(part, TextPart) or part.text]
        return [self.part(part) for part in filled] or ""

    def part(self, part: Content) -> dict[str, Any]:
        return self._part(part) | self._extra(part.extra)

    def _part(self, part: Content) -> dict[str, Any]:
        if isinstance(part, TextPart):
            return {"type": "text", "text": part.text}
        if isinstance(part, ImagePart):
            return {"type": "image_url", "image_url": present(url=part.url, detail=part.detail)}
        data = base64.b64encode(part.data).decode()
        if part.media_type.startswith("audio/"):
            audio_format = "mp3" if part.media_type == "audio/mpeg" else part.media_type.removeprefix("audio/")
            return {"type": "input_audio", "input_audio": {"data": data, "format": audio_format}}
        url = f"data:{part.media_type};base64,{data}"
        if part.media_type.startswith("image/"):
            return {"type": "image_url", "image_url": {"url": url}}
        if self._profile.documents == "document_url":
            return {"type": "document_url", "document_url": url, "document_name": part.name}
        return {"type": "file", "file": {"filename": part.name, "file_data": url}}


def with_tools_answered(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    answered: list[dict[str, Any]] = []
    for entry in entries:
        if answered and answered[-1]["role"] == "tool" and entry["role"] not in ("tool", "assistant"):
            answered.append({"role": "assistant", "content": "OK"})
        answered.append(entry)
    return answered


def _thinking_part(part: ReasoningPart) -> dict[str, Any]:
    _, marked, signature = (part.signature or "").partition(MISTRAL_MARK)
    thinking = {"type": "thinking", "thinking": [{"type": "text", "text": part.text}]}
    return thinking | ({"signature": signature} if marked else {})


def _reasoning_details(thoughts: list[ReasoningPart]) -> Iterator[dict[str, Any]]:
    for part in thoughts:
        _, marked, packed = (part.redacted or part.signature or "").partition(OPENROUTER_MARK)
        if marked:
            with contextlib.suppress(ValueError, Failure):  # a client altered it, so it is no signature
                if isinstance(detail := check_json(base64.b64decode(packed), "A signature").value, dict):
                    yield detail if part.redacted else detail | {"text": part.text}
