"""The search worker's jobs on the web."""

from msgspec import Struct

from natterjack_contracts.jobs import Operation

MAX_QUERY_CHARACTERS = 2000
MAX_RESULTS = 500  # page times limit: each page is found by reading all before it


class WebQuery(Struct, omit_defaults=True):
    text: str
    language: str = "all"
    limit: int = 10
    page: int = 1
    time_range: str | None = None
    safe_search: int = 0
    excerpt_characters: int = 0  # above 0, each result's page is read for its passages nearest to the query
    allowed_domains: list[str] = []  # each with its subdomains, as is the next
    blocked_domains: list[str] = []


class WebResult(Struct, omit_defaults=True):
    title: str
    url: str
    snippet: str = ""
    engine: str = ""
    image_url: str | None = None
    excerpt: str = ""  # empty when the page was not read


class WebResults(Struct):
    results: list[WebResult]
    total: int


class PageRequest(Struct):
    url: str
    max_characters: int


class PageText(Struct):
    text: str
    truncated: bool


SEARCH_WEB: Operation[WebQuery, None, WebResults] = Operation(
    "search", "web", request=WebQuery, result=WebResults, deadline_seconds=180
)
READ_PAGE: Operation[PageRequest, None, PageText] = Operation(
    "search", "read_page", request=PageRequest, result=PageText, deadline_seconds=120
)
