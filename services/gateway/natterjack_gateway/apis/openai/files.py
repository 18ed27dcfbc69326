"""The Files API."""

from datetime import timedelta
from typing import Annotated, Literal

from litestar.params import FromPath
from litestar.types import ASGIApp
from msgspec import Meta, Struct, field
from sqlmodel import Session, col, or_, select

from natterjack_gateway.apis.openai.lists import Deleted, Listing, ListQuery, listing
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.decoding import convert_fields
from natterjack_gateway.edge.files import ANY_FILE, file_reply, receive_file
from natterjack_gateway.edge.forms import Upload
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.files import remove_blobs
from natterjack_store.content import files
from natterjack_store.content.sharing import visible_to
from natterjack_store.sql import now
from natterjack_store.tables.files import StoredFile

Purpose = Literal["assistants", "batch", "fine-tune", "vision", "user_data", "evals"]


class FileFields(Struct, kw_only=True):
    purpose: Purpose = "user_data"  # Anthropic's SDK sends none
    anchor: Literal["created_at"] = field(default="created_at", name="expires_after[anchor]")
    seconds: Annotated[int, Meta(ge=3600, le=2_592_000)] | None = field(default=None, name="expires_after[seconds]")
    team_id: str | None = None


class PurposeForm(FileFields):
    file: Upload


class FilesQuery(ListQuery):
    limit: Annotated[int, Meta(ge=1, le=10_000)] = 10_000
    purpose: Purpose | None = None


class FileObject(Struct):
    id: str
    bytes: int
    created_at: int
    filename: str
    purpose: str
    expires_at: int | None
    team_id: str | None
    object: str = "file"
    status: str = "processed"
    # For Anthropic's SDK, which calls the same paths.
    size_bytes: int = 0
    mime_type: str = ""
    type: str = "file"
    downloadable: bool = True


@route("POST", "/v1/files", form=PurposeForm, reply=FileObject)
async def create_file(request: Call) -> FileObject:
    """Upload a file, for a vector store or for a `file_id` in a chat."""
    return _shown(await receive_file(request, describe=_describe))


@route("GET", "/v1/files", query=FilesQuery, reply=Listing[FileObject])
async def list_files(request: Call) -> Listing[FileObject]:
    """List the files that were uploaded here."""
    asked, user_id = request.read_query(FilesQuery), request.principal.user_id
    query = select(StoredFile).where(
        visible_to(StoredFile, user_id),
        StoredFile.purpose == asked.purpose if asked.purpose else col(StoredFile.purpose).is_not(None),
        or_(col(StoredFile.expires_at).is_(None), col(StoredFile.expires_at) > now()),
    )

    def read(session: Session) -> Listing[FileObject]:
        rows, more = asked.page(
            session, query, StoredFile.id, lambda one: files.readable_file(session, user_id, one).id
        )
        return listing([*map(_shown, rows)], more)

    return await request.gateway.database.read(read)


@route("GET", "/v1/files/{file_id:str}", reply=FileObject)
async def retrieve_file(request: Call, file_id: FromPath[str]) -> FileObject:
    """Describe a file."""
    return _shown(await request.gateway.database.read(files.readable_file, request.principal.user_id, file_id))


@route("GET", "/v1/files/{file_id:str}/content", produces=ANY_FILE)
async def download_file(request: Call, file_id: FromPath[str]) -> ASGIApp:
    """Download a file."""
    file = await request.gateway.database.read(files.readable_file, request.principal.user_id, file_id)
    return await file_reply(request, file)


@route("DELETE", "/v1/files/{file_id:str}", reply=Deleted)
async def delete_file(request: Call, file_id: FromPath[str]) -> Deleted:
    """Delete a file, and its chunks in every vector store."""
    keys = await request.gateway.database.write(files.delete_api_file, request.principal.user_id, file_id)
    await remove_blobs(request.gateway, keys)
    return Deleted(file_id, "file")


def _describe(fields: dict[str, list[str]], file: StoredFile) -> None:
    given = convert_fields(fields, FileFields)
    file.purpose, file.team_id = given.purpose, given.team_id
    if given.seconds:
        file.expires_at = file.created_at + timedelta(seconds=given.seconds)


def _shown(file: StoredFile) -> FileObject:
    expires = int(file.expires_at.timestamp()) if file.expires_at else None
    created = int(file.created_at.timestamp())
    fields = files.api_id(file), file.size, created, file.name, file.purpose or "user_data", expires, file.team_id
    return FileObject(*fields, size_bytes=file.size, mime_type=file.media_type)
