"""How many tokens a prompt has, for a reservation that is close to the bill."""

from msgspec import Struct

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.jobs import Operation

IMAGE_TOKENS = 6000  # the most for a picture, unless its model says otherwise
PAGE_TOKENS = 3000  # the most for a page's text


class PromptSize(Struct, frozen=True):
    """`text` and `media` are upper bounds, and `likely` is the best guess at both together."""

    text: int
    media: int
    likely: int


SIZE_PROMPT: Operation[ChatRequest, None, PromptSize] = Operation(
    "chat", "size_prompt", request=ChatRequest, result=PromptSize, deadline_seconds=30, queue_seconds=10, metered=False
)
