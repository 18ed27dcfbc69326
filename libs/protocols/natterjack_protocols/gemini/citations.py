"""The pages that Gemini's search found, as chat completions cites them."""

from typing import Any

import msgspec
from msgspec import Struct, field


class _Page(Struct):
    uri: str = ""
    title: str = ""


class _Chunk(Struct):
    web: _Page | None = None


class _Segment(Struct):
    text: str = ""


class _Support(Struct, rename="camel"):
    segment: _Segment = field(default_factory=_Segment)
    grounding_chunk_indices: list[int] = field(default_factory=list)


class _Grounding(Struct, rename="camel"):
    grounding_chunks: list[_Chunk] = field(default_factory=list)
    grounding_supports: list[_Support] = field(default_factory=list)


def citations(metadata: dict[str, Any] | None, texts: list[str]) -> list[dict[str, Any]]:
    """A passage is found by its words, as Gemini counts bytes within a part and OpenAI characters of the whole."""
    if not metadata:
        return []
    grounding, text = msgspec.convert(metadata, _Grounding), "".join(texts)
    pages = {index: chunk.web for index, chunk in enumerate(grounding.grounding_chunks) if chunk.web}
    cited = []
    for support in grounding.grounding_supports:
        if (start := text.find(support.segment.text)) >= 0:
            span = {"start_index": start, "end_index": start + len(support.segment.text)}
            for page in filter(None, map(pages.get, support.grounding_chunk_indices)):
                cited.append({"type": "url_citation", "url_citation": {"url": page.uri, "title": page.title, **span}})
    return cited
