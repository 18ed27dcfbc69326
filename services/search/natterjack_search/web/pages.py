"""Fetches a page, and has a child process turn it into text."""

import asyncio
import importlib.util

from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.web import PageText
from natterjack_runtime.media.children import Children
from natterjack_runtime.media.fetch import Fetcher
from natterjack_runtime.settings.search import SearchSettings
from natterjack_search.web.page_text import HTML_TYPES, page_text

PARSE_SECONDS = 20


class Pages:
    def __init__(self, settings: SearchSettings, fetcher: Fetcher, children: Children) -> None:
        self._settings = settings
        self._fetcher = fetcher
        self._children = children
        self._installed = importlib.util.find_spec("html_to_markdown") is not None

    async def read(self, url: str, max_characters: int, about: str = "") -> PageText:
        """The page's start, or with `about` its passages nearest to that."""
        if not self._installed:
            raise Failure(Code.UNAVAILABLE, "Reading pages needs Natterjack's `search` extra.")
        page = await self._fetcher.get(url, int(self._settings.page_megabytes * 2**20), self._settings.page_seconds)
        if not page.media_type.startswith(("text/", "application/json", *HTML_TYPES)):
            raise Failure(Code.UNSUPPORTED_TYPE, f"The page is {page.media_type[:100]}, not HTML or text.")
        try:
            async with asyncio.timeout(PARSE_SECONDS):
                text = await self._children.call(
                    page_text, page.body, page.media_type, page.charset, max_characters, about
                )
        except TimeoutError:
            raise Failure(Code.TIMEOUT, f"The page could not be read in {PARSE_SECONDS} s.") from None
        return PageText(text.text, text.truncated or not page.whole)
