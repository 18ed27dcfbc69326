from typing import Annotated

from natterjack_runtime.settings.section import Section, doc


class SearchSettings(Section):
    searxng_url: Annotated[str, doc("A SearXNG server, for web search.")] | None = None
