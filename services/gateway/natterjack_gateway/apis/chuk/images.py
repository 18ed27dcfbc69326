from decimal import Decimal
from typing import Annotated

from msgspec import Meta, Struct

from natterjack_contracts.errors import invalid
from natterjack_contracts.image import EditRequest, ImageRequest, Pictures
from natterjack_contracts.money import to_eur
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.media import name_route
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.images import (
    MAX_PROMPT_CHARACTERS,
    MAX_SEED,
    MAX_SIDE,
    MIN_SIDE,
    add_original,
    edit_images,
    generate_images,
)

PRESETS = {
    "square_hd": (1024, 1024),
    "square": (512, 512),
    "portrait_4_3": (768, 1024),
    "portrait_16_9": (576, 1024),
    "landscape_4_3": (1024, 768),
    "landscape_16_9": (1024, 576),
}
Side = Annotated[int, Meta(ge=MIN_SIDE, le=MAX_SIDE)]


class ChukImageForm(Struct):
    prompt: Annotated[str, Meta(max_length=MAX_PROMPT_CHARACTERS)]
    image_size: Annotated[str, Meta(description=", ".join(PRESETS))] | None = None
    custom_width: Side | None = None
    custom_height: Side | None = None
    seed: Annotated[int, Meta(ge=0, le=MAX_SEED)] | None = None
    model: str = ""

    @property
    def size(self) -> tuple[int, int]:
        if self.custom_width and self.custom_height:
            return self.custom_width, self.custom_height
        if self.custom_width or self.custom_height:
            raise invalid("custom_height" if self.custom_width else "custom_width", "a custom size needs both sides.")
        if (size := PRESETS.get(self.image_size or "landscape_4_3")) is None:
            raise invalid("image_size", f"it must be one of {', '.join(PRESETS)}.")
        return size


class ChukEditForm(ChukImageForm, kw_only=True):
    image_url: str


class ChukBilling(Struct):
    cost_eur: Decimal
    megapixels: float


class ChukImage(Struct):
    success: bool
    image_url: str
    width: int
    height: int
    seed: int
    prompt: str
    billing: ChukBilling


@route("POST", "/v1/ai/generate-image", form=ChukImageForm, body=ChukImageForm, reply=ChukImage)
async def generate_image(request: Call) -> ChukImage:
    """Generate a picture, and give a signed link to it."""
    form = await request.read_form(ChukImageForm)
    job = ImageRequest(form.prompt, form.model, form.size, seed=form.seed, lenient=True)
    with request.while_connected():
        made, (link,) = await generate_images(request.pipeline, job, request.origin)
    return _reply(request, form, made, link)


@route("POST", "/v1/ai/edit-image", form=ChukEditForm, body=ChukEditForm, reply=ChukImage)
async def edit_image(request: Call) -> ChukImage:
    """Change the picture at `image_url` as the prompt asks, and give a signed link to the result."""
    form = await request.read_form(ChukEditForm)
    keeps_size = form.image_size in (None, "auto") and not (form.custom_width or form.custom_height)
    size = None if keeps_size else form.size
    edit = EditRequest(ImageRequest(form.prompt, form.model, size, seed=form.seed, lenient=True))
    with request.while_connected():
        await add_original(request.pipeline, edit, form.image_url, request.origin)
        made, (link,) = await edit_images(request.pipeline, edit, request.origin)
    return _reply(request, form, made, link)


def _reply(request: Call, form: ChukImageForm, made: Pictures, link: str) -> ChukImage:
    (picture,) = made.pictures
    name_route(request, made.route)
    if (seed := picture.seed) is None:  # the client needs a number even so
        seed = form.seed or 0
        request.add_headers({"X-Natterjack-Warning": "This provider takes no seed."})
    billing = ChukBilling(to_eur(made.cost), round(picture.width * picture.height / 1e6, 3))
    return ChukImage(True, link, picture.width, picture.height, seed, form.prompt, billing)
