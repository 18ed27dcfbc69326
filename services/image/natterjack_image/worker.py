import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from natterjack_bus import Job, Worker
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.image import EDIT_IMAGE, GENERATE_IMAGE, EditRequest, ImageRequest, Picture, Pictures
from natterjack_contracts.media import IMAGE, for_picture
from natterjack_image.pictures import picture_of, with_originals
from natterjack_image.providers import KINDS
from natterjack_image.providers.base import Painter
from natterjack_runtime.media.fetch import Fetcher
from natterjack_runtime.media.models import Attempt, Models
from natterjack_runtime.media.serving import serve_models
from natterjack_runtime.settings import Settings
from natterjack_runtime.upstream import broken, open_session


async def generate(models: Models[Painter], fetcher: Fetcher, job: Job[None], request: ImageRequest) -> Pictures:
    fit = partial(for_picture, quality=request.extra.get("quality"), size=request.size)
    pictures = await models.run(job, request.model, partial(_paint_all, fetcher, request), fit)
    assert job.charge
    return Pictures(pictures, job.charge.route, job.charge.cost)


async def edit(models: Models[Painter], fetcher: Fetcher, job: Job[None], request: EditRequest) -> Pictures:
    return await generate(models, fetcher, job, await with_originals(request, fetcher))


async def _paint_all(fetcher: Fetcher, request: ImageRequest, attempt: Attempt[Painter]) -> list[Picture]:
    painter = attempt.engine
    if request.originals and (reason := painter.cannot_edit(request)):
        message = f"The model '{attempt.model}' can't make this edit: {reason}. See Edits in {IMAGE.page}."
        raise Failure(Code.UNAVAILABLE, message, param="model")  # not a 400, so that a later route is tried
    # Chosen here, so that the reply can name it.
    seed = secrets.randbelow(2**30) if request.seed is None else request.seed
    pictures: list[Picture] = []
    while missing := request.count - len(pictures):
        if not (batch := await painter.paint(request, missing, seed + len(pictures))):
            raise broken(painter.provider.name, "sent no picture")
        pictures += [await picture_of(painted, painter.provider, fetcher) for painted in batch[:missing]]
    attempt.units = len(pictures)
    return pictures


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    own = settings.image
    async with (
        open_session() as session,
        Fetcher(own.allowed_networks, proxy_guards=settings.proxy_guards_fetches) as fetcher,
    ):

        def build(settings: Settings) -> Models[Painter]:
            return Models[Painter](IMAGE, settings, session, KINDS, provider_seconds=own.provider_seconds)

        def handle(models: Models[Painter]) -> None:
            worker.handle(GENERATE_IMAGE, partial(generate, models, fetcher))
            worker.handle(EDIT_IMAGE, partial(edit, models, fetcher))

        worker.concurrency = own.concurrency
        await serve_models(worker, settings, build, handle)
        yield
