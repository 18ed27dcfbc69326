"""Decides which of a request's hosted tools Natterjack runs itself, and offers those to the model as functions."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from msgspec import Meta, Struct

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import invalid
from natterjack_contracts.hosted import FileSearch, Hosted, WebSearch
from natterjack_contracts.original import RESPONSES
from natterjack_gateway.pipeline.fitting import free_tokens
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.retrieval.search import SearchOptions, plan_search
from natterjack_protocols.fields import convert
from natterjack_store.vector_stores import stores

Entry = dict[str, Any]
Domains = Annotated[list[Annotated[str, Meta(min_length=1, max_length=253)]], Meta(max_length=100)]

RESULT_BYTES, LEAST_RESULT_BYTES, PASSAGE_BYTES = 16_000, 1000, 2600
_PARAMETERS = {"type": "object", "properties": {"query": {"type": "string"}}, "required": ["query"]}
_DESCRIPTIONS = {
    "web_search": "Searches the web. Use it for what is recent, or what you are not sure of.",
    "file_search": "Searches the user's documents. Use it for any question that they may answer.",
}


class _DomainFilter(Struct, kw_only=True):
    allowed_domains: Domains | None = None
    blocked_domains: Domains | None = None


class _WebTool(_DomainFilter):
    """OpenAI's fields and Anthropic's."""

    filters: _DomainFilter | None = None
    external_web_access: bool | None = None
    max_uses: Annotated[int, Meta(ge=1)] | None = None
    user_location: Entry | None = None


class _FileTool(SearchOptions):
    vector_store_ids: Annotated[list[str], Meta(min_length=1, max_length=10)]


@dataclass
class HostedTools:
    body: Entry  # with functions in place of the tools that Natterjack runs
    model: ModelInfo
    most_searches: int
    result_bytes: int = RESULT_BYTES
    tools: dict[str, WebSearch | FileSearch] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)

    def apply_to(self, request: ChatRequest) -> None:
        """`request` is what was read from `body`."""
        assert request.original
        size = self.result_bytes
        if (room := free_tokens(request, self.model)) is not None:
            size = max(min(size, 3 * room // self.most_searches), LEAST_RESULT_BYTES)
        request.hosted = Hosted(self.tools, self.most_searches, size)
        request.original.protocol = ""  # each round adds to the conversation, so it is always translated
        request.original.left_out += self.left_out


async def hosted_tools(pipeline: Pipeline, given: Entry, protocol: str) -> HostedTools | None:
    """None when all of the body's tools are the client's or the provider's."""
    tools = given["tools"] if isinstance(given.get("tools"), list) else []
    kinds = {at: kind for at, tool in enumerate(tools) if (kind := _kind_of(tool, protocol))}
    if not kinds or not isinstance(given.get("model"), str):
        return None
    settings, model = pipeline.gateway.settings.search, await pipeline.find("chat", given["model"])
    is_providers = model.searches_in == protocol and model.providers[0] not in settings.providers_without_search
    if not settings.searxng_url or (is_providers and "file_search" not in kinds.values()):
        kinds = {at: kind for at, kind in kinds.items() if kind != "web_search"}
    if not kinds:
        return None
    hosted = HostedTools(given | {"tools": [*tools]}, model, settings.most_searches)
    if type(limit := given.get("max_tool_calls")) is int and limit > 0:
        hosted.most_searches = min(hosted.most_searches, limit)
    taken = [tool.get("name") for at, tool in enumerate(tools) if at not in kinds and isinstance(tool, dict)]
    for at, kind in kinds.items():
        name = kind
        while name in taken or name in hosted.tools:
            name += "_"
        here = f"tools[{at}]"
        if kind == "web_search":
            hosted.tools[name] = _web_search(convert(tools[at], _WebTool, at=here), hosted)
        else:
            hosted.tools[name] = await _file_search(pipeline, convert(tools[at], _FileTool, at=here), hosted)
        schema = (
            {"type": "function", "parameters": _PARAMETERS} if protocol == RESPONSES else {"input_schema": _PARAMETERS}
        )
        hosted.body["tools"][at] = {"name": name, "description": _DESCRIPTIONS[kind], **schema}
        if protocol == RESPONSES and "tool_choice" in given:
            hosted.body["tool_choice"] = _choosing(hosted.body["tool_choice"], kind, name)
    return hosted


def _kind_of(tool: object, protocol: str) -> str | None:
    match tool:
        case {"type": str(kind)} if kind.startswith("web_search"):
            return "web_search"
        case {"type": "file_search", "vector_store_ids": list(ids)} if protocol == RESPONSES:
            ours = [str(one).startswith(stores.ID_PREFIX) for one in ids]
            if any(ours) and not all(ours):
                raise invalid("tools", "one file_search can't take both Natterjack's vector stores and a provider's.")
            return "file_search" if all(ours) else None
    return None


def _web_search(tool: _WebTool, hosted: HostedTools) -> WebSearch:
    hosted.most_searches = min(hosted.most_searches, tool.max_uses or hosted.most_searches)
    if tool.user_location:
        hosted.left_out.append("This server's web search can't take 'user_location', so it was left out.")
    domains = tool.filters or tool
    return WebSearch(
        tool.external_web_access is not False, domains.allowed_domains or [], domains.blocked_domains or []
    )


async def _file_search(pipeline: Pipeline, tool: _FileTool, hosted: HostedTools) -> FileSearch:
    tool.check()
    hosted.result_bytes = max(hosted.result_bytes, (tool.max_num_results or 0) * PASSAGE_BYTES)
    user_id, ids = pipeline.principal.user_id, dict.fromkeys(tool.vector_store_ids)
    found = await pipeline.gateway.database.read(lambda s: [stores.get_store(s, user_id, one) for one in ids])
    return FileSearch(await plan_search(pipeline, found, tool))


def _choosing(choice: Any, kind: str, name: str) -> Any:
    match choice:
        case {"type": "allowed_tools", "tools": list(allowed)}:
            return choice | {"tools": [_choosing(tool, kind, name) for tool in allowed]}
        case {"type": str(chosen)} if chosen.startswith(kind):
            return {"type": "function", "name": name}
    return choice
