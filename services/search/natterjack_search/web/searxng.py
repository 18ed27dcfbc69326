"""SearXNG's JSON, or that of its ancestor searx."""

import asyncio
import re

import aiohttp
import msgspec

from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.web import WebQuery, WebResult, WebResults
from natterjack_runtime.refusals import describe_error
from natterjack_runtime.settings.search import SearchSettings
from natterjack_runtime.upstream import NETWORK_ERRORS, read_body

MAX_REPLY_BYTES = 16 << 20
# A word that starts so would choose an engine, a language or a timeout, or redirect to another site.
_COMMAND = re.compile(r"(?<!\S)[!?:<]\S+")


class _Result(msgspec.Struct):
    url: str | None = None
    title: str | None = None
    content: str | None = None
    engine: str | None = None
    engines: list[str] | None = None
    img_src: str | None = None
    thumbnail: str | None = None


class _Page(msgspec.Struct):
    results: list[_Result]
    number_of_results: float | None = None
    unresponsive_engines: list[list[str | bool | None]] | None = None  # each a name and a reason


class Searxng:
    def __init__(self, settings: SearchSettings, session: aiohttp.ClientSession) -> None:
        self._address = settings.searxng_url and settings.searxng_url.rstrip("/").removesuffix("/search") + "/search"
        self._seconds = settings.searxng_seconds
        self._session = session

    async def search(self, query: WebQuery) -> WebResults:
        """Its pages vary in size and overlap, so ours are cut from all of its results, from the first page on."""
        wanted = query.page * query.limit
        found: dict[str, WebResult] = {}
        estimate = 0
        for number in range(1, wanted + 1):
            page = await self._ask(query, number)
            known = len(found)
            for result in page.results:
                if result.url and result.url.lower().startswith(("http://", "https://")):
                    found.setdefault(result.url, _translated(result, result.url))
            estimate = max(estimate, int(page.number_of_results or 0))
            if len(found) == known:
                _require_true_end(page, {result.engine for result in found.values()})
                break
            if len(found) >= wanted:
                break
        return WebResults(list(found.values())[wanted - query.limit : wanted], max(estimate, len(found)))

    async def _ask(self, query: WebQuery, number: int) -> _Page:
        if not self._address:
            advice = "Set `searxng_url` under [search]: see docs/web-search.md."
            raise Failure(Code.UNAVAILABLE, f"Web search is not configured. {advice}")
        parameters = {
            "q": _COMMAND.sub(r'"\g<0>"', query.text),
            "format": "json",
            "pageno": str(number),
            "language": query.language,
            "safesearch": str(query.safe_search),
        }
        if query.time_range:
            parameters["time_range"] = query.time_range
        try:
            async with (
                asyncio.timeout(self._seconds),
                self._session.get(self._address, params=parameters, allow_redirects=False) as response,
            ):
                body = await read_body(response, "SearXNG", MAX_REPLY_BYTES)
        except NETWORK_ERRORS as error:
            what = f"did not answer in {self._seconds:g} s" if type(error) is TimeoutError else "can't be reached"
            raise Failure(Code.UNAVAILABLE, f"The search engine (SearXNG) is down: it {what}.", retry_after=5) from None
        if response.status != 200:
            raise _refusal(response.status, body)
        try:
            return msgspec.json.decode(body, type=_Page, strict=False)
        except (msgspec.DecodeError, UnicodeDecodeError):
            advice = "Check `searxng_url`, and that `json` is among its `search.formats`."
            raise Failure(Code.UNAVAILABLE, f"SearXNG did not answer with JSON results. {advice}") from None


def _translated(result: _Result, url: str) -> WebResult:
    engine = result.engine or next(iter(result.engines or ()), "")
    return WebResult(result.title or url, url, result.content or "", engine, result.img_src or result.thumbnail or None)


def _require_true_end(page: _Page, engines_heard: set[str]) -> None:
    """SearXNG answers 200 with no results when its engines fail, and that is not the end of them."""
    failed = [entry for entry in page.unresponsive_engines or () if entry]
    if failed := [entry for entry in failed if not engines_heard or entry[0] in engines_heard]:
        reasons = ", ".join(": ".join(map(str, entry[:2])) for entry in failed)[:300]
        raise Failure(Code.UNAVAILABLE, f"SearXNG's engines did not answer ({reasons}).", retry_after=5)


def _refusal(status: int, body: bytes) -> Failure:
    if status == 400:
        return Failure(Code.INVALID_REQUEST, f"SearXNG refused the search: {describe_error(body)[0][:300] or status}.")
    advice = {
        403: "SearXNG answered 403, so its JSON format is turned off. Add `json` to `search.formats` in its settings.",
        429: "SearXNG answered 429. Turn off its `server.limiter`, which takes Natterjack for a bot.",
    }
    return Failure(Code.UNAVAILABLE, advice.get(status, f"The search engine (SearXNG) answered {status}."))
