"""Puts the content of the user's own files where a body names them by `file_id`, so that any provider can take it."""

import base64
from collections.abc import Callable
from typing import Any

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.messages import FilePart, attachments_in
from natterjack_gateway.pipeline.files import LARGEST_FILES_AT_ONCE, load_file
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_protocols.forwarding import Entry
from natterjack_protocols.skimming import Read, skim
from natterjack_store.content.files import is_api_id

MAX_FILES = 200


async def read_with_files(pipeline: Pipeline, given: Entry, read: Callable[[Entry], Read], skim_as: str = "") -> Read:
    """Gives what `read` gives, whose second item is the request. A body that names no such file is read only once.

    With a protocol in `skim_as`, the request may be only an outline, which is enough to have it answered.
    """
    if skim_as and (skimmed := skim(given, skim_as, read)):
        return skimmed
    result = read(given)
    if not any(map(is_api_id, _named_ids(result[1]))):
        return result
    files = _Files(pipeline)
    result = read(given | {name: await files.inline(given[name]) for name in ("messages", "input") if name in given})
    for one in [*filter(is_api_id, named := _named_ids(result[1]))]:
        del named[one]  # those that are left are in citations
    for part in attachments_in(result[1].messages):
        if isinstance(part, FilePart):  # so that it is converted only once
            part.stored_id = next((file.stored_id for file in files.loaded if file.data == part.data), None)
    return result


def _named_ids(request: ChatRequest) -> dict[str, str]:
    return request.original.foreign_ids if request.original else {}


class _Files:
    def __init__(self, pipeline: Pipeline) -> None:
        self.loaded: list[FilePart] = []
        self._pipeline = pipeline

    async def inline(self, value: Any) -> Any:
        """A copy of messages, items or parts, in any of the three protocols."""
        match value:
            case list():
                return [await self.inline(item) for item in value]
            case {"type": "file", "file": {"file_id": one}} if is_api_id(one):
                file, rest = await self._load(one), _without(value, "file")
                if file.media_type.startswith("image/"):
                    return rest | {"type": "image_url", "image_url": {"url": _data_url(file)}}
                return rest | {"file": {"filename": file.name, "file_data": _data_url(file)}}
            case {"type": "input_file" | "input_image" as kind, "file_id": one} if is_api_id(one):
                file, rest = await self._load(one), _without(value, "file_id", "filename")
                if kind == "input_image" or file.media_type.startswith("image/"):
                    return {"detail": "auto"} | rest | {"type": "input_image", "image_url": _data_url(file)}
                return rest | {"filename": value.get("filename") or file.name, "file_data": _data_url(file)}
            case {"type": "document" | "image" as kind, "source": {"type": "file", "file_id": one}} if is_api_id(one):
                file = await self._load(one)
                source = {"type": "base64", "media_type": file.media_type, "data": base64.b64encode(file.data).decode()}
                return ({"title": file.name} if kind == "document" else {}) | value | {"source": source}
            case dict():
                return value | {name: await self.inline(value[name]) for name in ("content", "output") if name in value}
        return value

    async def _load(self, file_id: str) -> FilePart:
        self.loaded.append(await load_file(self._pipeline, file_id))
        megabytes = LARGEST_FILES_AT_ONCE * self._pipeline.gateway.settings.files.max_megabytes
        if len(self.loaded) > MAX_FILES or sum(len(file.data) for file in self.loaded) > megabytes << 20:
            raise Failure(Code.TOO_LARGE, f"A request may name {MAX_FILES} files, of {megabytes} MB together.")
        return self.loaded[-1]


def _without(part: Entry, *names: str) -> Entry:
    return {name: value for name, value in part.items() if name not in names}


def _data_url(file: FilePart) -> str:
    return f"data:{file.media_type};base64,{base64.b64encode(file.data).decode()}"
