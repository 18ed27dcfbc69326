"""A conversation's tokens: counted by a provider of the client's own protocol, or else estimated here."""

import contextlib

from natterjack_chat.catalog import Catalog
from natterjack_chat.routes.negotiation import Negotiation
from natterjack_chat.tokens import count_tokens
from natterjack_contracts.chat import ChatRequest, TokenCount
from natterjack_contracts.errors import Failure


async def count(catalog: Catalog, job: object, request: ChatRequest) -> TokenCount:
    routes = await catalog.chat_routes(request.model) if request.original else []
    if route := next((route for route in routes if request.provider in (None, route.provider.name)), None):
        with contextlib.suppress(Failure):
            forwarded, _ = Negotiation(request, route).proposal()
            reply = await route.provider.count(forwarded, route.model) if forwarded.original else {}
            if isinstance(tokens := reply.get("input_tokens"), int):
                return TokenCount(tokens, estimated=False, reply=reply)
    return await count_tokens(job, request)
