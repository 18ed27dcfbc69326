"""Generates pictures and stores them. A picture that can't be stored is not charged for."""

from natterjack_contracts.errors import invalid
from natterjack_contracts.image import GENERATE_IMAGE, ImageRequest, Picture, Pictures
from natterjack_contracts.media import IMAGE
from natterjack_gateway.pipeline.files import signed_url, store_file
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.media import choose_model, quote

MAX_PROMPT_CHARACTERS = 32_000
MIN_SIDE, MAX_SIDE = 64, 4096
MAX_SEED = 2**32 - 1


async def generate_images(pipeline: Pipeline, request: ImageRequest, origin: str | None) -> tuple[Pictures, list[str]]:
    """With an `origin`, the pictures are stored, and their signed links come too."""
    if not request.prompt.strip():
        raise invalid("prompt", "it is empty.")
    model = choose_model(pipeline, IMAGE, request.model)
    request.model = model.name
    with await pipeline.start(GENERATE_IMAGE, request, quote(pipeline, IMAGE, model, request.count)) as run:
        made = await run.result()
    if origin is None:
        return made, []
    try:
        return made, [await _store(pipeline, picture, origin) for picture in made.pictures]
    except Exception:
        await run.waive()
        raise


async def _store(pipeline: Pipeline, picture: Picture, origin: str) -> str:
    settings = pipeline.gateway.settings
    keep_seconds = max(settings.image.keep_hours * 3600, settings.files.link_seconds)
    name = f"picture.{picture.media_type.partition('/')[2]}"
    file = await store_file(pipeline, name, picture.media_type, picture.data, keep_seconds=keep_seconds)
    return signed_url(pipeline.gateway, origin, file)
