"""chuk's chat request, from a form or a WebSocket's first message, as a ChatRequest."""

import base64
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from natterjack_contracts.catalog import ModelInfo, Offer
from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import ImagePart, Message, Part, TextPart, text_message
from natterjack_gateway.edge.decoding import parse_any_json
from natterjack_gateway.edge.forms import Upload
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_protocols.fields import MAX_MESSAGES, Temperature, TokenLimit, convert, decode_data_url

MAX_IMAGES = 100
_SIGNATURES = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"GIF8": "image/gif"}


class ChukText(Struct, tag="text"):
    text: str


class ChukImageUrl(Struct):
    url: str


class ChukImage(Struct, tag="image_url"):
    image_url: ChukImageUrl | str


class ChukTurn(Struct):
    role: Literal["user", "assistant", "system"]
    content: str | list[ChukText | ChukImage] | None = None


_History: Any = Annotated[list[ChukTurn], Meta(max_length=MAX_MESSAGES)]


class ChukChat(Struct):
    """`metadata` is accepted and ignored."""

    message: str = ""
    model_id: str | None = None
    max_tokens: TokenLimit | None = None
    temperature: Temperature | None = None
    history: Annotated[Any, Meta(description="A list of `role` and `content`; in a form, as JSON text.")] = None
    system_prompt: str | None = None
    images: Annotated[list[Upload | str], Meta(max_length=MAX_IMAGES)] | None = None
    provider_slug: Annotated[str, Meta(max_length=200, description="The only provider that may answer.")] | None = None


def translate_chat(pipeline: Pipeline, body: ChukChat) -> ChatRequest:
    parts: list[Part] = [TextPart(body.message)] if body.message.strip() else []
    parts += [_image(image, f"images[{index}]") for index, image in enumerate(_images(body.images or []))]
    if not parts:
        raise invalid("message", "it is required, unless there are images.")
    messages = [text_message("system", body.system_prompt)] if body.system_prompt else []
    messages += _history(body.history, pipeline.gateway.settings.limits.json_values)
    model = pipeline.model("chat", body.model_id)
    provider = _provider(pipeline, model, body.provider_slug)
    return ChatRequest(
        model=body.model_id or "",
        messages=[*messages, Message("user", parts)],
        max_tokens=_max_tokens(pipeline, body.max_tokens, model.offer_of(provider or model.providers[0])),
        temperature=body.temperature,
        lenient=True,
        provider=provider,
    )


def _provider(pipeline: Pipeline, model: ModelInfo, slug: str | None) -> str | None:
    """The user's choice of who gets their data, so no other provider stands in for it."""
    if not slug or slug in model.providers:
        return slug or None
    known = {name for each in pipeline.gateway.jobs.fleet.models.values() for name in each.providers}
    if len(model.providers) == 1 and slug not in known:
        return None  # no choice was made here: the app names a provider of chuk.chat's own for titles
    raise invalid("provider_slug", f"the providers of this model are: {', '.join(model.providers)}.")


def _max_tokens(pipeline: Pipeline, asked: int | None, offer: Offer) -> int | None:
    # The app asks for this much by itself, which must not lock out a user with little credit left.
    usual = offer.max_output_tokens or (offer.context_tokens or 0) // 4
    if not asked or (pipeline.has_budget and usual and asked >= usual):
        return None
    return min(asked, offer.max_output_tokens or asked)


def _history(history: Any, max_values: int) -> list[Message]:
    if isinstance(history, str):
        history = parse_any_json(history or "[]", "'history'", max_values)
    messages = []
    for index, turn in enumerate(convert(history or [], _History, at="history")):
        parts: list[Part] = []
        for piece in turn.content if isinstance(turn.content, list) else [ChukText(turn.content or "")]:
            if isinstance(piece, ChukImage):
                url = piece.image_url if isinstance(piece.image_url, str) else piece.image_url.url
                parts.append(_image(url, f"history[{index}].content"))
            elif piece.text:
                parts.append(TextPart(piece.text))
        if parts:
            messages.append(Message(turn.role, parts))
    return messages


def _images(given: list[Upload | str]) -> Sequence[Upload | str]:
    """A form may hold the whole list as JSON text, as it does the history."""
    if len(given) != 1 or not (isinstance(text := given[0], str) and text.startswith("[")):
        return given
    listed = convert(parse_any_json(text, "'images'"), list[str], at="images")
    if len(listed) > MAX_IMAGES:
        raise invalid("images", f"there may be {MAX_IMAGES} at most.")
    return listed


def _image(image: Upload | str, at: str) -> ImagePart:
    """The app labels every stored picture a JPEG, and providers refuse a wrong label, so the bytes decide."""
    if isinstance(image, str) and image.startswith(("http:", "https:")):
        raise invalid(at, "expected a data URL, not an address.")
    claimed, data = (image.media_type, image.data) if isinstance(image, Upload) else decode_data_url(image, at)
    media_type = next((kind for start, kind in _SIGNATURES.items() if data.startswith(start)), None)
    if data[:4] == b"RIFF" and data[8:12] == b"WEBP":
        media_type = "image/webp"
    if media_type is None and not (data and claimed.startswith("image/")):
        raise invalid(at, "it is not an image.")
    return ImagePart(f"data:{media_type or claimed};base64,{base64.b64encode(data).decode()}")
