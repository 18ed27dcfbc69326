import asyncio
from typing import Annotated

from msgspec import Meta, Struct

from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.speakable import speakable_text

MAX_CHARACTERS = 100_000  # about two hours of speech


class MarkdownToSpeak(Struct):
    markdown: Annotated[str, Meta(max_length=MAX_CHARACTERS)]


class SpokenText(Struct):
    text: str


@route("POST", "/console/spoken-text", body=MarkdownToSpeak, reply=SpokenText)
async def get_spoken_text(request: Call) -> SpokenText:
    """Turn Markdown into the words to read aloud, for a client that then has them spoken a passage at a time."""
    body = await request.read_json(MarkdownToSpeak)
    return SpokenText(await asyncio.to_thread(speakable_text, body.markdown))
