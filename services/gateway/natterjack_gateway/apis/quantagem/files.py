import asyncio
import contextlib
from typing import Any, Literal

from litestar.params import FromPath
from litestar.types import ASGIApp
from msgspec import Struct

from natterjack_contracts.errors import Failure
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.files import ANY_FILE, FileForm, file_reply, receive_file
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.files import sweep_files
from natterjack_gateway.state import Gateway
from natterjack_runtime.process import every
from natterjack_store.content import files
from natterjack_store.tables.files import StoredFile

FIRST_SWEEP_SECONDS = 30


class FileUploaded(Struct, rename="camel", kw_only=True):
    type: Literal["file"] = "file"
    success: bool = True
    message: str
    object_name: str
    file_name: str
    mime_type: str
    size: int


def file_fields(file: StoredFile) -> dict[str, Any]:
    return {
        "object_name": files.object_name(file),
        "file_name": file.name,
        "mime_type": file.media_type,
        "size": file.size,
    }


@route("POST", "/api/files/upload", form=FileForm, reply=FileUploaded)
async def upload_file(request: Call) -> FileUploaded:
    """Store a file. A message names it by its `objectName`."""
    return FileUploaded(message="File uploaded successfully", **file_fields(await receive_file(request)))


@route("GET HEAD", "/api/files/{object_name:path}", produces=ANY_FILE)
async def get_file(request: Call, object_name: FromPath[str]) -> ASGIApp:
    """Download one of your files."""
    name = object_name.removeprefix("/")
    file = await request.gateway.database.read(files.get_file, request.principal.user_id, name)
    return await file_reply(request, file)


async def background(gateway: Gateway) -> None:
    async def sweep() -> None:
        await sweep_files(gateway)

    # Soon after the start too: a crash is what leaves orphans, and a gateway may never live for a whole period.
    period = gateway.settings.files.sweep_seconds
    await asyncio.sleep(min(period, FIRST_SWEEP_SECONDS))
    with contextlib.suppress(Failure):
        await sweep()
    await every(period, sweep)
