"""The searches that Natterjack runs for a model whose provider has no such tool."""

from typing import Any

from msgspec import Struct

from natterjack_contracts.retrieval import SearchPlan

QUERY_CHARACTERS = 400


class WebSearch(Struct, tag=True, omit_defaults=True):
    reads_pages: bool = True  # else the model gets only the search engine's snippets
    allowed_domains: list[str] = []
    blocked_domains: list[str] = []


class FileSearch(Struct, tag=True):
    plan: SearchPlan


class Hosted(Struct, omit_defaults=True):
    """The request offers each of `tools` as a function of that name, whose calls the client never sees."""

    tools: dict[str, WebSearch | FileSearch]
    most_searches: int
    result_bytes: int  # of each search, as the model reads it


class Finding(Struct, omit_defaults=True):
    """A web page, or a passage of a file."""

    title: str
    text: str
    url: str = ""
    file_id: str = ""
    page: int | None = None
    score: float = 0
    attributes: dict[str, Any] = {}
