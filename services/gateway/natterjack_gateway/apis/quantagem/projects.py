from typing import Any

from litestar.params import FromPath
from litestar.types import ASGIApp
from msgspec import UNSET, Struct, UnsetType

from natterjack_gateway.apis.quantagem.chats import CHATS_DELETED_AT_ONCE
from natterjack_gateway.apis.quantagem.files import FileUploaded, file_fields
from natterjack_gateway.apis.quantagem.stored_parts import Done, Prompt, Title, changes_in
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.files import ANY_FILE, FileForm, file_reply, receive_file
from natterjack_gateway.edge.replies import timestamp
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.files import remove_blobs
from natterjack_store.content import files, projects
from natterjack_store.content.projects import delete_some_chats
from natterjack_store.owned import owned
from natterjack_store.tables.chats import Project
from natterjack_store.tables.files import StoredFile

PROJECT = "/api/projects/{project_id:str}"


class ProjectDeletion(Struct, rename="camel"):
    delete_chats: bool | None = None  # left out, files.delete_chats_with_project decides


class ProjectSummary(Struct, rename="camel"):
    id: int
    title: str
    system_prompt: str
    description: str | None
    is_archived: bool
    created_at: str
    updated_at: str


class ProjectFile(Struct, rename="camel"):
    id: int
    object_name: str
    file_name: str
    mime_type: str
    size: int


class ProjectWithFiles(ProjectSummary):
    files: list[ProjectFile]


class ProjectCreate(Struct, rename="camel"):
    title: Title
    system_prompt: Prompt | None = None
    description: Prompt | None = None


class ProjectUpdate(Struct, rename="camel"):
    title: Title | UnsetType = UNSET
    system_prompt: Prompt | UnsetType | None = UNSET
    description: Prompt | UnsetType | None = UNSET
    is_archived: bool | UnsetType = UNSET


class ProjectFileUploaded(FileUploaded, kw_only=True):
    project_file_id: int
    is_project_file: bool = True


def _fields(row: Project) -> dict[str, Any]:
    times = {"created_at": timestamp(row.created_at), "updated_at": timestamp(row.updated_at)}
    return (
        row.model_dump(include={"id", "title", "system_prompt", "description"}) | {"is_archived": row.archived} | times
    )


def _describe_files(found: list[StoredFile]) -> list[ProjectFile]:
    return [ProjectFile(file.id, **file_fields(file)) for file in found]


@route("GET", "/api/projects", reply=list[ProjectSummary])
async def list_projects(request: Call) -> list[ProjectSummary]:
    """List your projects by title, archived ones included."""
    found = await request.gateway.database.read(projects.list_projects, request.principal.user_id)
    return [ProjectSummary(**_fields(project)) for project in found]


@route("POST", "/api/projects", body=ProjectCreate, reply=ProjectSummary)
async def create_project(request: Call) -> ProjectSummary:
    """Create a project."""
    body = await request.read_json(ProjectCreate)
    project = Project(
        user_id=request.principal.user_id,
        title=body.title,
        system_prompt=body.system_prompt or "",
        description=body.description,
    )
    return ProjectSummary(**_fields(await request.gateway.database.write(projects.create_project, project)))


@route("GET", PROJECT, reply=ProjectWithFiles)
async def get_project(request: Call, project_id: FromPath[str]) -> ProjectWithFiles:
    """Show a project with its files."""
    project, found = await request.gateway.database.read(projects.open_project, request.principal.user_id, project_id)
    return ProjectWithFiles(**_fields(project), files=_describe_files(found))


@route("PATCH", PROJECT, body=ProjectUpdate, reply=ProjectSummary)
async def update_project(request: Call, project_id: FromPath[str]) -> ProjectSummary:
    """Rename, describe or archive a project, or change its system prompt."""
    changes = changes_in(await request.read_json(ProjectUpdate), "system_prompt")
    if "is_archived" in changes:
        changes["archived"] = changes.pop("is_archived")
    write, user_id = request.gateway.database.write, request.principal.user_id
    return ProjectSummary(**_fields(await write(projects.update_project, user_id, project_id, changes)))


@route("DELETE", PROJECT, query=ProjectDeletion, reply=Done)
async def delete_project(request: Call, project_id: FromPath[str]) -> Done:
    """Delete a project, and its files that no message shows. Its chats stay, in no project, or go too."""
    gateway, user_id = request.gateway, request.principal.user_id
    write, asked = gateway.database.write, request.read_query(ProjectDeletion).delete_chats
    if gateway.settings.files.delete_chats_with_project if asked is None else asked:
        while (freed := await write(delete_some_chats, user_id, project_id, CHATS_DELETED_AT_ONCE)) is not None:
            await remove_blobs(gateway, freed)
    await remove_blobs(gateway, await write(projects.delete_project, user_id, project_id))
    return Done(True, "Project deleted successfully.")


@route("GET", f"{PROJECT}/files", reply=list[ProjectFile])
async def list_project_files(request: Call, project_id: FromPath[str]) -> list[ProjectFile]:
    """List a project's files, oldest first."""
    user_id = request.principal.user_id
    return _describe_files(await request.gateway.database.read(files.project_files, user_id, project_id))


@route("POST", f"{PROJECT}/files", form=FileForm, reply=ProjectFileUploaded)
async def upload_project_file(request: Call, project_id: FromPath[str]) -> ProjectFileUploaded:
    """Store a file in a project."""
    project = await request.gateway.database.read(owned, Project, request.principal.user_id, project_id)
    file = await receive_file(request, project.id)
    message = "File uploaded and associated with project successfully"
    return ProjectFileUploaded(message=message, project_file_id=file.id, **file_fields(file))


@route("GET HEAD", f"{PROJECT}/files/{{file_id:str}}", produces=ANY_FILE)
async def get_project_file(request: Call, project_id: FromPath[str], file_id: FromPath[str]) -> ASGIApp:
    """Download a project's file."""
    file = await request.gateway.database.read(files.get_project_file, request.principal.user_id, project_id, file_id)
    return await file_reply(request, file)


@route("DELETE", f"{PROJECT}/files/{{file_id:str}}", reply=Done)
async def delete_project_file(request: Call, project_id: FromPath[str], file_id: FromPath[str]) -> Done:
    """Take a file out of a project. It is deleted unless a message shows it."""
    write, user_id = request.gateway.database.write, request.principal.user_id
    await remove_blobs(request.gateway, await write(files.remove_project_file, user_id, project_id, file_id))
    return Done(True, "Project file and associated object deleted successfully.")
