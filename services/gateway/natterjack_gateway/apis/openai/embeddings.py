import asyncio
import struct
from typing import Annotated, Any, Literal
from urllib.parse import quote

from litestar.types import ASGIApp
from msgspec import Meta, Raw, Struct

from natterjack_contracts.chat import EMBED, EmbeddingRequest
from natterjack_contracts.errors import invalid
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import json_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.quotes import embedding_quote
from natterjack_protocols.fields import convert, unknown_fields
from natterjack_protocols.framing import encode_json

MAX_INPUTS = 2048
VECTORS_AT_ONCE = 16

Token = Annotated[int, Meta(ge=0, lt=2**31)]


class EmbeddingsBody(Struct):
    input: str | list[str | Token | list[Token]]
    model: str | None = None
    encoding_format: Literal["float", "base64"] | None = None
    dimensions: Annotated[int, Meta(ge=1, le=65_536)] | None = None


class EmbeddingUsage(Struct, omit_defaults=True):
    prompt_tokens: int
    total_tokens: int
    estimated: bool = False


class EmbeddingItem(Struct, tag="embedding", tag_field="object"):
    index: int
    embedding: Any  # numbers, or base64 of little-endian float32


class EmbeddingList(Struct, tag="list", tag_field="object"):
    data: list[EmbeddingItem]
    model: str
    usage: EmbeddingUsage


@route("POST", "/v1/embeddings", body=EmbeddingsBody, reply=EmbeddingList)
async def create_embeddings(request: Call) -> ASGIApp:
    """Turn texts into vectors."""
    given = await request.read_object(token_ids=True)
    body = convert(given, EmbeddingsBody)
    inputs, pipeline = _inputs(body), request.pipeline
    model = await pipeline.find("embedding", body.model)
    job = EmbeddingRequest(model.name, inputs, body.dimensions, unknown_fields(given, body))
    with request.while_connected():
        result = await pipeline.run(EMBED, job, *embedding_quote(pipeline, job, model))
    request.add_headers({"X-Natterjack-Route": quote(result.route, safe="/:@")})
    vectors = result.vectors if body.encoding_format == "base64" else await _as_numbers(result.vectors)
    items = [EmbeddingItem(index, vector) for index, vector in enumerate(vectors)]
    usage = EmbeddingUsage(result.usage.input_tokens, result.usage.total_tokens, result.usage.estimated)
    return json_reply(EmbeddingList(items, body.model or model.name, usage))


def _inputs(body: EmbeddingsBody) -> list[str | list[int]]:
    given = [body.input] if isinstance(body.input, str) else body.input
    inputs = [item for item in given if not isinstance(item, int)]
    if not inputs:
        inputs = [[item for item in given if isinstance(item, int)]]
    elif len(inputs) < len(given):
        raise invalid("input", "expected a text, a list of tokens, or a list of either.")
    if len(inputs) > MAX_INPUTS:
        raise invalid("input", f"there may be {MAX_INPUTS} at most.")
    for index, item in enumerate(inputs):
        if not item:
            raise invalid(f"input[{index}]" if len(inputs) > 1 else "input", "it is empty.")
    return inputs


async def _as_numbers(vectors: list[bytes]) -> list[Raw]:
    encoded = []
    for count, vector in enumerate(vectors, 1):
        encoded.append(Raw(encode_json(struct.unpack(f"<{len(vector) // 4}f", vector))))
        if count % VECTORS_AT_ONCE == 0:
            await asyncio.sleep(0)  # a full batch is millions of numbers, and other streams are waiting
    return encoded
