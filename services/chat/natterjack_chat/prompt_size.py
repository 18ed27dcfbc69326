"""The job that sizes a prompt for a reservation."""

import re

from natterjack_chat.attachment_sizes import attachment_tokens
from natterjack_chat.catalog import Catalog
from natterjack_chat.tokens import PER_ATTACHMENT, count_text, countable
from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import attachments_in
from natterjack_contracts.prompt_size import PromptSize

_SAME_VOCABULARY = re.compile(r"(^|/)(gpt-(4o|4\.1|[5-9]|oss)|o\d)")
_DIGITS = b"0123456789"


async def size_prompt(catalog: Catalog, _: object, request: ChatRequest) -> PromptSize:
    models = [route.priced_as for route in await catalog.chat_routes(request.model)] or [request.model]
    files = attachments_in(request.messages)
    overhead, text = countable(request)
    counted = overhead - PER_ATTACHMENT * len(files) + await count_text(text)
    media = await attachment_tokens(files, models)
    encoded = text.encode(errors="replace")
    digits = len(encoded) - len(encoded.translate(None, _DIGITS))
    return PromptSize(max(_most(model, counted, digits) for model in models), media.most, counted + media.likely)


def _most(model: str, counted: int, digits: int) -> int:
    """Our vocabulary is OpenAI's. Others make more tokens of the same text, and most make one of each digit."""
    if _SAME_VOCABULARY.search(model):
        return counted * 105 // 100
    return counted * (160 if "claude" in model else 125) // 100 + digits * 2 // 3
