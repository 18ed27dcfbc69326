from typing import Annotated

from natterjack_runtime.settings.section import Section, doc


class SearchSettings(Section):
    searxng_url: Annotated[str, doc("A SearXNG server, for web search.")] | None = None
    concurrency: Annotated[int, doc("Jobs that one worker runs at once.", ge=1)] = 64
