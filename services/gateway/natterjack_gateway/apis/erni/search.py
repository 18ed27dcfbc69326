from typing import Annotated, Literal

from msgspec import Meta, Struct

from natterjack_contracts.errors import invalid
from natterjack_contracts.web import MAX_QUERY_CHARACTERS, MAX_RESULTS, SEARCH_WEB, WebQuery
from natterjack_gateway.apis.erni.limits import limit_rate
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route


class ErniSearchQuery(Struct):
    q: Annotated[str, Meta(max_length=MAX_QUERY_CHARACTERS)]
    lang: Annotated[str, Meta(pattern=r"^(all|auto|[a-z]{2,3}(-[a-zA-Z]{2})?)$")] = "en"
    limit: Annotated[int, Meta(ge=1, le=100)] = 10
    page: Annotated[int, Meta(ge=1)] = 1
    time_range: Literal["day", "week", "month", "year"] | None = None
    safe_search: Annotated[int, Meta(ge=0, le=2)] = 0


class ErniSearchResult(Struct):
    title: str
    url: str
    snippet: str
    source: str
    img_url: str | None


class ErniSearchResults(Struct):
    query: str
    results: list[ErniSearchResult]
    total_results: int
    page: int
    page_size: int


@route("GET", "/api/searxng/search", query=ErniSearchQuery, reply=ErniSearchResults)
async def search_the_web(request: Call) -> ErniSearchResults:
    """Search the web."""
    await limit_rate(request)
    asked = request.read_query(ErniSearchQuery)
    if not asked.q.strip():
        raise invalid("q", "it is empty.")
    if asked.page * asked.limit > MAX_RESULTS:
        raise invalid("page", f"only the first {MAX_RESULTS} results can be reached.")
    query = WebQuery(asked.q, asked.lang, asked.limit, asked.page, asked.time_range, asked.safe_search)
    with request.while_connected():
        found = await request.pipeline.run(SEARCH_WEB, query)
    results = [ErniSearchResult(r.title, r.url, r.snippet, r.engine, r.image_url) for r in found.results]
    return ErniSearchResults(asked.q, results, found.total, asked.page, asked.limit)
