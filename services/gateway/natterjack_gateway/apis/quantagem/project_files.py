"""A project's files that a chat has attached, when they are too long for its model."""

from typing import Annotated

from litestar.params import FromPath
from litestar.types import ASGIApp
from msgspec import Meta, Struct
from msgspec.structs import replace

from natterjack_contracts.chat import ChatEvent, ChatRequest
from natterjack_contracts.messages import FilePart, Part, TextPart, attachments_in
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import bytes_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.retrieval.projects import condense, documents_among, label_of
from natterjack_store.content.files import get_file
from natterjack_store.vector_stores.of_projects import project_passage


class PassageQuery(Struct):
    place: Annotated[int, Meta(ge=0, lt=2**62)] = 0


@route("GET", "/api/projects/{project_id:str}/passage", query=PassageQuery, produces=("text/plain",))
async def read_passage(request: Call, project_id: FromPath[str]) -> ASGIApp:
    """Read the passage that an answer's source links to."""
    place = request.read_query(PassageQuery).place
    hit = await request.gateway.database.read(project_passage, request.principal.user_id, project_id, place)
    request.add_headers(
        {"content-security-policy": "sandbox; default-src 'none'", "cache-control": "private, no-cache"}
    )
    return bytes_reply(f"{label_of(hit)}\n\n{hit.text}".encode(), "text/plain; charset=utf-8")


async def search_project_files(pipeline: Pipeline, request: ChatRequest) -> list[ChatEvent]:
    """Changes `request`, and gives the sources and warnings."""
    attached, user_id = attachments_in(request.messages), pipeline.principal.user_id
    ids = dict.fromkeys(part.stored_id for part in attached if isinstance(part, FilePart) and part.stored_id)
    if not ids:
        return []
    files = await pipeline.gateway.database.read(lambda session: [get_file(session, user_id, one) for one in ids])
    project_id = next((file.project_id for file in reversed(files) if file.project_id), None)
    model = pipeline.model("chat", request.model)
    documents = documents_among([file for file in files if project_id and file.project_id == project_id], model)
    taken = {file.id for file in documents}

    def others(parts: list[Part]) -> list[Part]:
        kept = [part for part in parts if not (isinstance(part, FilePart) and part.stored_id in taken)]
        return kept or [TextPart("(Files of the project.)")]  # providers refuse an empty message

    messages = [replace(message, parts=others(message.parts)) for message in request.messages]
    room = pipeline.gateway.settings.conversion.max_attachments - len(attachments_in(messages))
    if not (condensed := await condense(pipeline, replace(request, messages=messages), model, documents, room)):
        return []
    request.messages = messages
    condensed.add_to(request)
    return condensed.events
