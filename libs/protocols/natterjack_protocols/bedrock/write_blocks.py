"""A conversation as Converse's content blocks."""

import base64
import mimetypes
import re
from collections.abc import Sequence
from pathlib import PurePosixPath

from natterjack_contracts.messages import (
    FilePart,
    ImagePart,
    Message,
    Part,
    ReasoningPart,
    TextPart,
    ToolCallPart,
    ToolResultPart,
)
from natterjack_protocols.bedrock.families import CLAUDE, DOCUMENTS, FILES, VIDEOS, Entry, Family, own_fields
from natterjack_protocols.fields import convert
from natterjack_protocols.history import MARKS, add_blocks, arguments_of, fit_call_id, inline, limit_arguments, text_of
from natterjack_protocols.options import Unsupported, present

CALL_IDS = re.compile(r"[a-zA-Z0-9_.:-]{1,64}")
CLAUDE_CALL_IDS = re.compile(r"[a-zA-Z0-9_-]{1,64}")
FILLER = {"text": "."}  # where Converse demands a turn or a text that the conversation does not have


class BlockWriter:
    def __init__(self, family: Family, *, has_tools: bool) -> None:
        self._family = family
        self._has_tools = has_tools  # without any, Converse refuses earlier calls, so they are told as text
        self._call_ids = CLAUDE_CALL_IDS if family is CLAUDE else CALL_IDS
        self._names: set[str] = set()

    def conversation(self, messages: Sequence[Message]) -> tuple[list[Entry], list[Entry]]:
        """The system blocks, and turns that alternate from the user's on."""
        limit_arguments(messages)
        system: list[Entry] = []
        turns: list[Entry] = []
        for message in messages:
            # A blank text is refused, but Claude takes one that separates a user's other texts.
            keeps_space = self._family is CLAUDE and message.role == "user" and bool(text_of(message.parts).strip())
            blocks = [block for part in message.parts for block in self._blocks(part, keeps_space)]
            # Such as the code that it ran, which the reply gave to the client to send back.
            hosted = convert(own_fields(message.extra).get("content", []), list[Entry], at="extra_content.bedrock")
            thoughts = sum("reasoningContent" in block for block in blocks)
            blocks[thoughts:thoughts] = hosted
            if not blocks:
                continue
            if "cachePoint" not in blocks[-1]:
                blocks += self.cache_point(message.extra)
            add_blocks(message, blocks, system, turns)
        if not turns or turns[0]["role"] != "user":
            turns.insert(0, {"role": "user", "content": [FILLER]})
        return system, [fitted for turn in turns for fitted in self._fitted(turn)]

    def cache_point(self, extra: Entry | None, place: str = "messages") -> list[Entry]:
        if not isinstance(control := (extra or {}).get("cache_control"), dict) or place not in self._family.caches:
            return []
        return [{"cachePoint": present(type="default", ttl=control.get("ttl"))}]

    def _fitted(self, turn: Entry) -> list[Entry]:
        """In a user's turn, the tools' results come first, and a document needs a text beside it."""
        if turn["role"] != "user":
            return [turn]
        blocks = turn["content"]
        end = max((place + 1 for place, block in enumerate(blocks) if "toolResult" in block), default=0)
        results = [block for block in blocks[:end] if block.keys() & {"toolResult", "cachePoint"}]
        rest = [block for block in blocks[:end] if not block.keys() & {"toolResult", "cachePoint"}] + blocks[end:]
        if any("document" in block for block in rest) and not any("text" in block for block in rest):
            rest.insert(0, FILLER)
        if results and rest and self._family.results_stand_alone:
            parted = (("user", results), ("assistant", [FILLER]), ("user", rest))
            return [{"role": role, "content": content} for role, content in parted]
        return [{"role": "user", "content": results + rest}]

    def _blocks(self, part: Part, keeps_space: bool) -> list[Entry]:
        match part:
            case ReasoningPart():
                return self._reasoning(part)
            case ToolCallPart() if self._has_tools:
                call_id = fit_call_id(part.id, self._call_ids)
                blocks: list[Entry] = [
                    {"toolUse": {"toolUseId": call_id, "name": part.name, "input": arguments_of(part)}}
                ]
            case ToolCallPart():
                return [{"text": f"[Called the tool {part.name} with {part.arguments or '{}'}]"}]
            case ToolResultPart():
                blocks = self._result(part)
            case TextPart() if keeps_space and part.text.isspace():
                blocks = [{"text": part.text}]
            case _:
                blocks = self._content(part)
        return blocks and blocks + self.cache_point(part.extra)

    def _result(self, result: ToolResultPart) -> list[Entry]:
        family, blocks = self._family, [block for part in result.parts for block in self._content(part)]
        points = [point for part in result.parts for point in self.cache_point(part.extra)][-1:]
        if result.is_error and not (family.takes_status and self._has_tools):
            blocks.insert(0, {"text": "Error:"})
        if not self._has_tools:
            return [{"text": "[The tool's result]"}, *blocks, *points]
        refused = set(FILES).difference(family.in_results)
        fields = present(
            toolUseId=fit_call_id(result.call_id, self._call_ids),
            content=[block for block in blocks if refused.isdisjoint(block)] or [FILLER],
            status="error" if result.is_error and family.takes_status else None,
        )
        return [{"toolResult": fields}, *(block for block in blocks if not refused.isdisjoint(block)), *points]

    def _reasoning(self, part: ReasoningPart) -> list[Entry]:
        """Only what this maker's models signed goes back. Some refuse any other."""
        seal, mark = part.redacted or part.signature, self._family.mark
        if not seal or not (seal.startswith(mark) if mark else not seal.startswith(MARKS)):
            return []
        seal = seal.removeprefix(mark)
        if part.redacted:
            data = seal if mark else base64.b64encode(seal.encode()).decode()
            return [{"reasoningContent": {"redactedContent": data}}]
        return [{"reasoningContent": {"reasoningText": {"text": part.text, "signature": seal}}}]

    def _content(self, part: TextPart | ImagePart | FilePart) -> list[Entry]:
        own = own_fields(part.extra)
        if isinstance(part, TextPart):  # an empty one may carry a kind of block that only Converse has
            said: list[Entry] = [{"text": part.text}] if part.text.strip() else []
            return [*said, own] if own else said
        if file := inline(part):
            name = part.name if isinstance(part, FilePart) else ""
            return [self._file(file.media_type, name, {"source": {"bytes": file.base64}} | own)]
        assert isinstance(part, ImagePart)
        if not part.url.startswith("s3://"):
            raise Unsupported("image_url", "it fetches no pictures. Send a data: URL")
        media_type = mimetypes.guess_type(part.url)[0] or "image/jpeg"
        return [self._file(media_type, part.url, {"source": {"s3Location": {"uri": part.url}}} | own)]

    def _file(self, media_type: str, name: str, fields: Entry) -> Entry:
        if media_type.startswith("image/"):
            return {"image": {"format": media_type.removeprefix("image/").replace("jpg", "jpeg")} | fields}
        if media_type in VIDEOS:
            return {"video": {"format": VIDEOS[media_type]} | fields}
        if media_type not in DOCUMENTS and not media_type.startswith("text/"):
            raise Unsupported("file", f"it does not read {media_type[:100]}")
        return {"document": {"format": DOCUMENTS.get(media_type, "txt"), "name": self._unused(name)} | fields}

    def _unused(self, filename: str) -> str:
        """A document's name has few characters to choose from, and no two may be the same."""
        stem = " ".join(re.sub(r"[^A-Za-z0-9_()\[\]-]", " ", PurePosixPath(filename).stem).split())[:180] or "Document"
        name = stem if stem not in self._names else f"{stem} ({len(self._names) + 1})"
        self._names.add(name)
        return name
