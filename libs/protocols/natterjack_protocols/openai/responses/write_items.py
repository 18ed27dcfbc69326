"""A response's output items. Each kind knows its own JSON, and the events that open, extend and close it."""

from collections.abc import Iterator
from typing import Any, ClassVar, TypeAlias

from msgspec import Struct, field

from natterjack_contracts.hosted import Finding
from natterjack_protocols.openai.responses.tools import BUILT_IN, ToolShape

Step: TypeAlias = tuple[str, dict[str, Any]]  # an event's type after "response.", and its own fields


class OutputItem(Struct, tag=True, kw_only=True):
    prefix: ClassVar[str]

    id: str = ""
    status: str = "in_progress"
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces)

    @property
    def opens_whole(self) -> bool:
        """It has no valid form until it is closed."""
        return False

    def describe(self) -> dict[str, Any]:
        raise NotImplementedError

    def extend(self, text: str) -> list[Step]:
        raise NotImplementedError

    def close(self) -> list[Step]:
        raise NotImplementedError


class OutputMessage(OutputItem):
    prefix: ClassVar[str] = "msg"

    is_refusal: bool = False
    annotations: list[dict[str, Any]] = field(default_factory=list)

    def describe(self) -> dict[str, Any]:
        content = [self._part()] if self.pieces else []
        return {"id": self.id, "type": "message", "status": self.status, "role": "assistant", "content": content}

    def extend(self, text: str) -> list[Step]:
        steps: list[Step] = [] if self.pieces else [("content_part.added", {"content_index": 0, "part": self._part()})]
        self.pieces.append(text)
        if self.is_refusal:
            return [*steps, ("refusal.delta", {"content_index": 0, "delta": text})]
        return [*steps, ("output_text.delta", {"content_index": 0, "delta": text, "logprobs": []})]

    def cite(self, citation: dict[str, Any]) -> Step:
        annotation = {"type": "url_citation"} | citation
        self.annotations.append(annotation)
        place = {"content_index": 0, "annotation_index": len(self.annotations) - 1}
        return "output_text.annotation.added", place | {"annotation": annotation}

    def cite_all(self, annotations: Any) -> list[Step]:
        """Those of a chat completion."""
        notes = annotations if isinstance(annotations, list) else ()
        return [self.cite(note["url_citation"]) for note in notes if isinstance(note, dict) and "url_citation" in note]

    def cite_finding(self, finding: Finding, length: int) -> Step:
        """Its mark is the last `length` characters."""
        end = len(self.text)
        start = max(end - length, 0)
        if finding.url:
            return self.cite({"url": finding.url, "title": finding.title, "start_index": start, "end_index": end})
        file = {"file_id": finding.file_id, "filename": finding.title, "page": finding.page}
        return self.cite({"type": "file_citation", "index": start, **file})

    def close(self) -> list[Step]:
        done: Step = ("output_text.done", {"content_index": 0, "text": self.text, "logprobs": []})
        if self.is_refusal:
            done = ("refusal.done", {"content_index": 0, "refusal": self.text})
        return [done, ("content_part.done", {"content_index": 0, "part": self._part()})]

    def _part(self) -> dict[str, Any]:
        if self.is_refusal:
            return {"type": "refusal", "refusal": self.text}
        return {"type": "output_text", "text": self.text, "annotations": list(self.annotations), "logprobs": []}


class OutputReasoning(OutputItem):
    prefix: ClassVar[str] = "rs"

    signature: str | None = None
    redacted: str | None = None
    call_id: str | None = None
    sealed: str | None = None

    def describe(self) -> dict[str, Any]:
        summary = [self._part()] if self.pieces else []
        sealed = {"encrypted_content": self.sealed} if self.sealed else {}
        return {"id": self.id, "type": "reasoning", "summary": summary, **sealed}

    def extend(self, text: str) -> list[Step]:
        steps: list[Step] = []
        if not self.pieces:
            steps.append(("reasoning_summary_part.added", {"summary_index": 0, "part": self._part()}))
        self.pieces.append(text)
        return [*steps, ("reasoning_summary_text.delta", {"summary_index": 0, "delta": text})]

    def close(self) -> list[Step]:
        if not self.pieces:
            return []
        return [
            ("reasoning_summary_text.done", {"summary_index": 0, "text": self.text}),
            ("reasoning_summary_part.done", {"summary_index": 0, "part": self._part()}),
        ]

    def _part(self) -> dict[str, Any]:
        return {"type": "summary_text", "text": self.text}


class OutputCall(OutputItem):
    prefix: ClassVar[str] = "fc"

    call_id: str
    name: str
    shape: ToolShape | None = None  # for a tool that the client did not declare as a plain function

    @property
    def opens_whole(self) -> bool:
        return self.shape is not None and self.shape.kind in BUILT_IN

    def describe(self) -> dict[str, Any]:
        return {"id": self.id, "status": self.status, "call_id": self.call_id} | self._call()

    def extend(self, text: str) -> list[Step]:
        """Only a function's arguments are what the model writes. The others' are read from them once whole."""
        self.pieces.append(text)
        is_function = self.shape is None or self.shape.kind == "function"
        return [("function_call_arguments.delta", {"delta": text})] if is_function else []

    def close(self) -> list[Step]:
        match self._call():
            case {"type": "function_call", "name": name}:
                return [("function_call_arguments.done", {"name": name, "arguments": self.text})]
            case {"type": "custom_tool_call", "input": text}:
                return [
                    ("custom_tool_call_input.delta", {"delta": text}),
                    ("custom_tool_call_input.done", {"input": text}),
                ]
        return []

    def _call(self) -> dict[str, Any]:
        return (self.shape or ToolShape("function", self.name)).call(self.text)


class OutputPicture(OutputItem):
    """One that a model drew in its answer. `extra_content` lets the same model have it back, with its signature."""

    prefix: ClassVar[str] = "ig"

    url: str
    extra_content: dict[str, Any]

    def describe(self) -> dict[str, Any]:
        head, _, data = self.url.partition(";base64,")
        item = {"id": self.id, "type": "image_generation_call", "status": self.status, "result": None}
        drawn = {"result": data, "output_format": head.rpartition("/")[2], "extra_content": self.extra_content}
        return item | drawn if self.status == "completed" else item

    def close(self) -> list[Step]:
        return [("image_generation_call.completed", {})]


def pictures_in(images: Any, model: str) -> Iterator[OutputPicture]:
    """Those of a chat completion."""
    for image in images if isinstance(images, list) else ():
        match image:
            case {"image_url": {"url": str(url)}} if url.startswith("data:image/"):
                own = image.get("extra_content")
                yield OutputPicture(url, (own if isinstance(own, dict) else {}) | {"model": model})


class OutputSearch(OutputItem):
    """One that Natterjack ran."""

    prefix: ClassVar[str] = "ws"

    is_web: bool
    query: str
    findings: list[Finding] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return "web_search_call" if self.is_web else "file_search_call"

    def describe(self) -> dict[str, Any]:
        item = {"id": self.id, "type": self.kind, "status": self.status}
        if self.is_web:
            sources = [{"type": "url", "url": finding.url} for finding in self.findings]
            return item | {"action": {"type": "search", "query": self.query, "sources": sources}}
        results = [
            {"file_id": one.file_id, "filename": one.title, "page": one.page, "score": one.score}
            | {"attributes": one.attributes, "text": one.text}
            for one in self.findings
        ]
        return item | {"queries": [self.query], "results": results}

    def extend(self, text: str) -> list[Step]:
        return [(f"{self.kind}.in_progress", {}), (f"{self.kind}.searching", {})]

    def close(self) -> list[Step]:
        return [(f"{self.kind}.completed", {})] if self.status == "completed" else []
