from typing import Annotated

from msgspec import field

from natterjack_runtime.settings.media import check_networks
from natterjack_runtime.settings.section import Section, doc


class SearchSettings(Section):
    searxng_url: Annotated[str, doc("A SearXNG server, for web search.", pattern=r"^https?://[^/\s]+\S*$")] | None = (
        None
    )
    searxng_seconds: Annotated[float, doc("How long SearXNG may take over one page of results.", gt=0)] = 15
    sources: Annotated[int, doc("Results that a grounded chat reads.", ge=1, le=20)] = 5
    source_characters: Annotated[int, doc("The most text that the model gets from each of them.", ge=100)] = 2000
    page_megabytes: Annotated[float, doc("How much of a web page is fetched.", gt=0)] = 2
    page_seconds: Annotated[float, doc("How long a web page may take, with its redirects.", gt=0, le=90)] = 6
    allowed_networks: Annotated[list[str], doc("Private networks, such as `10.1.0.0/16`, whose pages may be read.")] = (
        field(default_factory=list)
    )
    concurrency: Annotated[int, doc("Jobs that one worker runs at once.", ge=1)] = 64
    searxng_optional: Annotated[bool, doc("`doctor` only warns when SearXNG can't be reached.")] = False
    embedding_model: (
        Annotated[
            str, doc("The embedding model for new vector stores. Default: the first one configured, or else MiniLM.")
        ]
        | None
    ) = None
    cache_megabytes: Annotated[
        int, doc("Memory that one worker uses to cache recently searched vector stores.", ge=0)
    ] = 512
    indexing_files: Annotated[int, doc("How many files one gateway indexes at once.", ge=1, le=64)] = 4
    most_searches: Annotated[int, doc("The most web or file searches that one answer may make.", ge=1, le=20)] = 4
    providers_without_search: Annotated[
        list[str], doc("Providers that speak Responses or Messages but have no web search, so Natterjack runs it.")
    ] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_networks(self.allowed_networks)
