import contextlib
from functools import partial

from msgspec import Struct
from msgspec.structs import asdict

from natterjack_contracts.chat_search import SEARCH_CHATS, ChatQuery
from natterjack_contracts.errors import Failure
from natterjack_gateway.apis.quantagem.stored_parts import Label
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import timestamp
from natterjack_gateway.edge.routes import route
from natterjack_gateway.state import Gateway
from natterjack_runtime.process import every
from natterjack_store.search.index import index_leftovers


class ChatSearch(Struct):
    q: Label = ""


class FoundChat(Struct, rename="camel"):
    chat_id: int
    chat_title: str
    project_id: int | None
    project_title: str | None
    updated_at: str
    headline: str
    rank: float


class FoundChats(Struct):
    results: list[FoundChat]


@route("POST", "/api/search", body=ChatSearch, reply=FoundChats)
async def search_chats(request: Call) -> FoundChats:
    """Search your chats by words, stems, substrings and near misses."""
    return await _search(request, await request.read_json(ChatSearch))


@route("GET", "/api/search", query=ChatSearch, reply=FoundChats)
async def search_chats_by_url(request: Call) -> FoundChats:
    """Search your chats, with the query in the URL."""
    return await _search(request, request.read_query(ChatSearch))


async def _search(request: Call, search: ChatSearch) -> FoundChats:
    if not (text := search.q.strip()):
        return FoundChats([])
    with request.while_connected():
        found = await request.pipeline.run(SEARCH_CHATS, ChatQuery(text))
    return FoundChats([FoundChat(**asdict(hit) | {"updated_at": timestamp(hit.updated_at)}) for hit in found.hits])


async def background(gateway: Gateway) -> None:
    with contextlib.suppress(Failure):
        await index_leftovers(gateway.database)
    await every(gateway.settings.files.sweep_seconds, partial(index_leftovers, gateway.database))
