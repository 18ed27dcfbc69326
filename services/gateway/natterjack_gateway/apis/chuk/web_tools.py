"""The web tools that chuk.chat's app runs for its models."""

from typing import Annotated

from msgspec import Meta, Struct

from natterjack_contracts.errors import Problem
from natterjack_contracts.web import MAX_QUERY_CHARACTERS, READ_PAGE, SEARCH_WEB, PageRequest, WebQuery
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route


class ChukSearch(Struct):
    query: Annotated[str, Meta(max_length=MAX_QUERY_CHARACTERS, pattern=r"\S")]
    count: Annotated[int, Meta(ge=1, le=100)] = 5


class ChukSearchResult(Struct):
    title: str
    url: str
    description: str


class ChukSearchResults(Struct):
    results: list[ChukSearchResult]


class ChukCrawl(Struct):
    url: Annotated[str, Meta(max_length=8000)]
    max_chars: Annotated[int, Meta(ge=1, le=1_000_000)] = 20_000


class ChukPage(Struct):
    content: str
    truncated: bool


def _tool_error(problem: Problem) -> dict[str, str]:
    return {"detail": problem.message, "error": problem.message}  # here the app reads `error`


@route("POST", "/v1/tools/brave/search", body=ChukSearch, reply=ChukSearchResults)
async def search_tool(request: Call) -> ChukSearchResults:
    """Search the web. SearXNG answers, whatever the path says."""
    request.use_errors(_tool_error)
    body = await request.read_json(ChukSearch)
    with request.while_connected():
        found = await request.pipeline.run(SEARCH_WEB, WebQuery(body.query, limit=body.count))
    return ChukSearchResults([ChukSearchResult(result.title, result.url, result.snippet) for result in found.results])


@route("POST", "/v1/tools/crawl", body=ChukCrawl, reply=ChukPage)
async def crawl_tool(request: Call) -> ChukPage:
    """Read a public web page as text."""
    request.use_errors(_tool_error)
    body = await request.read_json(ChukCrawl)
    with request.while_connected():
        page = await request.pipeline.run(READ_PAGE, PageRequest(body.url, body.max_chars))
    return ChukPage(page.text, page.truncated)
