"""The search worker's job on stored chats. It searches those of the job's caller."""

from datetime import datetime

from msgspec import Struct

from natterjack_contracts.jobs import Operation


class ChatQuery(Struct):
    text: str


class ChatHit(Struct):
    chat_id: int
    chat_title: str
    project_id: int | None
    project_title: str | None
    updated_at: datetime
    headline: str  # HTML, in which <mark> is the only tag
    rank: float


class ChatHits(Struct):
    hits: list[ChatHit]


SEARCH_CHATS: Operation[ChatQuery, None, ChatHits] = Operation(
    "search", "chats", request=ChatQuery, result=ChatHits, deadline_seconds=60, metered=False
)
