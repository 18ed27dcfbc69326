"""Generates or edits pictures, and stores them. A picture that can't be stored is not charged for."""

import re

from natterjack_contracts.errors import invalid
from natterjack_contracts.image import EDIT_IMAGE, GENERATE_IMAGE, EditRequest, ImageRequest, Picture, Pictures
from natterjack_contracts.jobs import Operation, RequestT
from natterjack_contracts.media import IMAGE
from natterjack_gateway.pipeline.files import load_file, signed_url, store_file
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.media import find_model, picture_quote
from natterjack_protocols.fields import decode_data_url
from natterjack_store.content.quota import require_room_for_files

MAX_PROMPT_CHARACTERS = 32_000
MIN_SIDE, MAX_SIDE = 64, 4096
MAX_ORIGINALS = 16
MAX_SEED = 2**32 - 1


async def generate_images(pipeline: Pipeline, request: ImageRequest, origin: str | None) -> tuple[Pictures, list[str]]:
    """With an `origin`, the pictures are stored, and their signed links come too."""
    return await _make(pipeline, GENERATE_IMAGE, request, request, origin)


async def edit_images(pipeline: Pipeline, edit: EditRequest, origin: str | None) -> tuple[Pictures, list[str]]:
    """Stores the pictures as `generate_images` does."""
    if not 1 <= len(edit.files) + len(edit.urls) <= MAX_ORIGINALS:
        raise invalid("image", f"give from 1 to {MAX_ORIGINALS} pictures.")
    name, gateway = edit.wanted.model, pipeline.gateway
    if not name or (name in IMAGE.stock_names and name not in gateway.jobs.fleet.models):
        edit.wanted.model = gateway.settings.image.edit_model or name
    return await _make(pipeline, EDIT_IMAGE, edit, edit.wanted, origin)


async def add_original(pipeline: Pipeline, edit: EditRequest, url: str, origin: str) -> None:
    """A link to one of the caller's own files is read from the store, so it may be private or have expired."""
    own = re.escape(origin) + rf"/uploads/(?:(\w+)$|signed/(\w+)\?owner={pipeline.principal.user_id}&)"
    if link := re.match(own, url):
        edit.files.append((await load_file(pipeline, link[1] or link[2])).data)
    elif url.startswith("data:"):
        edit.files.append(decode_data_url(url, "image_url")[1])
    else:
        edit.urls.append(url)


async def _make(
    pipeline: Pipeline,
    operation: Operation[RequestT, None, Pictures],
    job: RequestT,
    wanted: ImageRequest,
    origin: str | None,
) -> tuple[Pictures, list[str]]:
    if not wanted.prompt.strip():
        raise invalid("prompt", "it is empty.")
    model = await find_model(pipeline, IMAGE, wanted.model)
    wanted.model = model.name
    if origin is not None:
        await pipeline.gateway.database.write(require_room_for_files, pipeline.principal.user_id)
    originals = len(job.files) + len(job.urls) if isinstance(job, EditRequest) else 0
    with await pipeline.start(operation, job, picture_quote(pipeline, model, wanted, originals)) as run:
        made = await run.result()
    if origin is None:
        return made, []
    try:
        return made, [await _store(pipeline, picture, origin) for picture in made.pictures]
    except Exception:
        pipeline.receipt.runs.remove(run)
        await run.waive()
        raise


async def _store(pipeline: Pipeline, picture: Picture, origin: str) -> str:
    settings = pipeline.gateway.settings
    keep_seconds = max(settings.image.keep_hours * 3600, settings.files.link_seconds)
    name = f"picture.{picture.media_type.partition('/')[2]}"
    file = await store_file(pipeline, name, picture.media_type, picture.data, keep_seconds=keep_seconds, paid_for=True)
    return signed_url(pipeline.gateway, origin, file)
