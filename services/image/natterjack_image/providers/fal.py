"""fal's queue: submit, ask until it is done, fetch the result."""

import asyncio
import contextlib
import re
from typing import Any
from urllib.parse import urlsplit

from msgspec import Struct

from natterjack_contracts.errors import Code
from natterjack_contracts.image import ImageRequest
from natterjack_image.providers.base import Painted, Painter
from natterjack_image.providers.inputs import data_url, white_where_changed
from natterjack_runtime.media.till import giving
from natterjack_runtime.process import spawn
from natterjack_runtime.upstream import ProviderFailure, broken

FIRST_PAUSE_SECONDS = 0.2
LONGEST_PAUSE_SECONDS = 2
MOST_FAILED_POLLS = 3
_EDITS = re.compile(r"edit|image-to-image|img2img|kontext(?!.*text-to-image)|inpaint|fill")
_TAKES_A_MASK = re.compile(r"inpaint|fill")
_TAKES_SEVERAL = re.compile(r"/edit|edit-plus|multi")


class _Ticket(Struct):
    request_id: str
    response_url: str = ""
    status_url: str = ""
    cancel_url: str = ""


class _Status(Struct):
    status: str


class _File(Struct):
    url: str


class _Result(Struct):
    images: list[_File] | None = None
    image: _File | None = None
    seed: int | None = None
    has_nsfw_concepts: list[bool] | None = None


class FalPainter(Painter):
    async def paint(self, request: ImageRequest, count: int, seed: int) -> list[Painted]:
        # One at a time, as a batch reports only one seed.
        body: dict[str, Any] = {"prompt": request.prompt, "seed": seed, "num_images": 1}
        if request.size:
            body["image_size"] = {"width": request.size[0], "height": request.size[1]}
        if urls := [data_url(picture) for picture in request.originals]:
            body |= {"image_url": urls[0], "image_urls": urls}  # each model reads one of the two
        if request.mask:
            body["mask_url"] = await white_where_changed(request.mask)
        with giving(1):
            ticket = await self.provider.ask("POST", f"/{self.model}", _Ticket, body)
            try:
                await self._wait(self._path(ticket, ticket.status_url, "/status"))
            except (ProviderFailure, asyncio.CancelledError):
                spawn(self._cancel(self._path(ticket, ticket.cancel_url, "/cancel")))
                raise
        result = await self.provider.ask("GET", self._path(ticket, ticket.response_url, ""), _Result)
        if any(result.has_nsfw_concepts or ()):  # it sends a black picture in that one's place
            message = f"Provider '{self.provider.name}' withheld the picture: its safety check flagged it."
            raise ProviderFailure(Code.INVALID_REQUEST, message, provider_code="content_policy_violation")
        files = result.images or ([result.image] if result.image else [])
        return [Painted(file.url, seed if result.seed is None else result.seed) for file in files[:1]]

    def cannot_edit(self, request: ImageRequest) -> str | None:
        # fal ignores a field that a model lacks, so only the name tells what a model reads.
        if not _EDITS.search(self.model):
            return "it draws from text alone"
        if request.mask and not _TAKES_A_MASK.search(self.model):
            return "it takes no mask"
        return "it takes one picture" if request.originals[1:] and not _TAKES_SEVERAL.search(self.model) else None

    async def _wait(self, path: str) -> None:
        pause, failed_polls = FIRST_PAUSE_SECONDS, 0
        try:
            async with asyncio.timeout(self.provider.seconds):
                while True:
                    await asyncio.sleep(pause)
                    pause = min(pause * 1.5, LONGEST_PAUSE_SECONDS)
                    try:
                        if (await self.provider.ask("GET", path, _Status)).status not in ("IN_QUEUE", "IN_PROGRESS"):
                            return  # the result says what went wrong, if anything did
                        failed_polls = 0
                    except ProviderFailure as failure:
                        if not failure.transient or (failed_polls := failed_polls + 1) > MOST_FAILED_POLLS:
                            raise
        except TimeoutError:
            raise broken(self.provider.name, f"did not finish in {self.provider.seconds:g} s", Code.TIMEOUT) from None

    async def _cancel(self, path: str) -> None:
        with contextlib.suppress(ProviderFailure):
            await self.provider.exchange("PUT", path)

    def _path(self, ticket: _Ticket, url: str, ending: str) -> str:
        """Only a URL's path is taken, so that our key goes nowhere but to the configured address."""
        if path := urlsplit(url).path.removeprefix(urlsplit(self.provider.address).path).lstrip("/"):
            return f"/{path}"
        application = "/".join(self.model.split("/")[:2])
        return f"/{application}/requests/{ticket.request_id}{ending}"
