"""Routes that have a model write for the user: a chat's title, a better prompt, a system prompt."""

import re
import textwrap
from typing import Annotated

from litestar.types import ASGIApp
from msgspec import Meta, Struct

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import text_message
from natterjack_gateway.apis.quantagem.chat import JSON_LINES, JsonLines
from natterjack_gateway.apis.quantagem.conversation import model_name
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import answer_chat, stream_chat
from natterjack_gateway.edge.routes import route

TITLE_SOURCE_CHARACTERS = 4000
TITLE_TOKENS = 256  # leaves a model room to think first
TITLE_CHARACTERS = 80
TITLE = (
    "Write a title of at most six words for a chat that begins with the user's message, in that message's language. "
    "Do not answer the message. Reply with the title alone."
)
REFINE = (
    "The user's message is the draft of a prompt for a language model. Rewrite it so that it is clear, specific and "
    "complete, keeping its intent and its language. Do not answer it. Reply with the rewritten prompt alone."
)
SYSTEM_PROMPT = (
    "The user's message describes an assistant. Write that assistant's system prompt, in the second person and in the "
    "message's language: its role, its tone, and the rules that it follows. Reply with the system prompt alone."
)

NotBlank = Annotated[str, Meta(pattern=r"\S")]


class TitleRequest(Struct, rename="camel"):
    user_message_content: NotBlank
    model: str | None = None


class ChatTitle(Struct):
    title: str


class PromptDraft(Struct):
    prompt: NotBlank
    model: str | None = None


@route("POST", "/api/generate-chat-title", body=TitleRequest, reply=ChatTitle)
async def generate_chat_title(request: Call) -> ChatTitle:
    """Have a model name a chat after its first message."""
    body = await request.read_json(TitleRequest)
    opening = body.user_message_content.strip()[:TITLE_SOURCE_CHARACTERS]
    chat = _instruct(request, body.model, TITLE, opening)
    chat.max_tokens = TITLE_TOKENS
    answer = await answer_chat(request, chat)
    return ChatTitle(as_title(answer.text) or as_title(opening) or "New Chat")


@route("POST", "/api/refine-prompt", body=PromptDraft, produces=(JSON_LINES,))
async def refine_prompt(request: Call) -> ASGIApp:
    """Stream a clearer version of a prompt."""
    body = await request.read_json(PromptDraft)
    return await stream_chat(request, _instruct(request, body.model, REFINE, body.prompt), JsonLines())


@route("POST", "/api/generate-system-prompt", body=PromptDraft, produces=(JSON_LINES,))
async def generate_system_prompt(request: Call) -> ASGIApp:
    """Stream a system prompt for the assistant that `prompt` describes."""
    body = await request.read_json(PromptDraft)
    return await stream_chat(request, _instruct(request, body.model, SYSTEM_PROMPT, body.prompt), JsonLines())


def as_title(text: str) -> str:
    """Its first line, without the label, quotes and Markdown that models put around a title."""
    for line in text.splitlines():
        line = re.sub(r"^(#+\s+)?(\**title\**:\**)?", "", line.strip(), flags=re.IGNORECASE).strip().strip("\"'“”*` ")
        if line.strip():
            return textwrap.wrap(" ".join(line.split()), TITLE_CHARACTERS)[0]
    return ""


def _instruct(request: Call, model: str | None, instruction: str, text: str) -> ChatRequest:
    messages = [text_message("system", instruction), text_message("user", text)]
    return ChatRequest(model_name(request.pipeline, model), messages, lenient=True)
