"""Providers and models, which an admin can change while Natterjack runs."""

from litestar.params import FromPath
from msgspec import Struct

from natterjack_contracts.chat import EMBED, EmbeddingRequest
from natterjack_contracts.errors import Failure, invalid
from natterjack_contracts.settings import TRY_PROVIDER, ProviderTrial, TrialResult
from natterjack_gateway.apis.admin import entries
from natterjack_gateway.apis.admin.entries import MAX_ENTRY_BYTES, Entry
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import answer_chat
from natterjack_gateway.edge.routes import route
from natterjack_protocols.openai.chat.read_request import read_request
from natterjack_runtime.settings.models import ModelSettings, ProviderSettings
from natterjack_runtime.settings.presets import KIND_URLS, PRESET_URLS
from natterjack_store.paging import Page, lost_place


class SettingsStatus(Struct):
    version: int  # of the stored providers and models
    behind: list[str]  # the workers that have another version
    problems: list[str]  # why the settings file was not applied
    needs_restart: list[str]
    addresses: dict[str, str]  # of the presets and kinds that have one of their own


@route("GET", "/admin/settings", access="admin", reply=SettingsStatus)
async def get_settings_status(request: Call) -> SettingsStatus:
    """Show whether this gateway and the workers have applied the settings file and the stored entries."""
    keeper = request.gateway.stored
    states = [keeper.live.state, *keeper.worker_states().values()]
    return SettingsStatus(
        keeper.live.stored.version,
        keeper.behind(),
        list(dict.fromkeys(state.problem for state in states if state.problem)),
        sorted({key for state in states for key in state.needs_restart}),
        {str(name): url for name, url in (*PRESET_URLS.items(), *KIND_URLS.items())},
    )


@route("GET", "/admin/providers", access="admin", query=Page, reply=list[Entry])
async def list_providers(request: Call) -> list[Entry]:
    """List the providers of the settings file and the stored ones, without their secrets."""
    return await _page(request, "providers")


@route("GET", "/admin/providers/{name:str}", access="admin", reply=Entry)
async def get_provider(request: Call, name: FromPath[str]) -> Entry:
    """Show one provider."""
    await request.gateway.stored.read()
    return entries.find_entry(request.gateway, "providers", name)


@route("PUT", "/admin/providers/{name:str}", access="admin", body=ProviderSettings, reply=Entry)
async def put_provider(request: Call, name: FromPath[str]) -> Entry:
    """Add or replace a provider. A secret that is left out is kept, unless the address changes."""
    return await entries.put_entry(request.gateway, "providers", name, await request.read_object(MAX_ENTRY_BYTES))


@route("DELETE", "/admin/providers/{name:str}", access="admin", reply=Entry)
async def delete_provider(request: Call, name: FromPath[str]) -> Entry:
    """Remove a stored provider."""
    return await entries.delete_entry(request.gateway, "providers", name)


@route("POST", "/admin/test/providers/{name:str}", access="admin", body=ProviderSettings, reply=TrialResult)
async def try_provider(request: Call, name: FromPath[str]) -> TrialResult:
    """Ask a provider for its models, which is free. `{}` tests it as it is; fields test it as a PUT would leave it."""
    given = await request.read_object(MAX_ENTRY_BYTES)
    fields = entries.with_kept_secrets(name, given, await request.gateway.stored.read()) if given else None
    with request.while_connected():
        return await request.pipeline.run(TRY_PROVIDER, ProviderTrial(name, fields))


@route("GET", "/admin/models", access="admin", query=Page, reply=list[Entry])
async def list_model_entries(request: Call) -> list[Entry]:
    """List the models of the settings file and the stored ones."""
    return await _page(request, "models")


@route("GET", "/admin/models/{name:path}", access="admin", reply=Entry)
async def get_model_entry(request: Call, name: FromPath[str]) -> Entry:
    """Show one model's settings."""
    await request.gateway.stored.read()
    return entries.find_entry(request.gateway, "models", name.lstrip("/"))


@route("PUT", "/admin/models/{name:path}", access="admin", body=ModelSettings, reply=Entry)
async def put_model(request: Call, name: FromPath[str]) -> Entry:
    """Add or replace a model."""
    given = await request.read_object(MAX_ENTRY_BYTES)
    return await entries.put_entry(request.gateway, "models", name.lstrip("/"), given)


@route("DELETE", "/admin/models/{name:path}", access="admin", reply=Entry)
async def delete_model(request: Call, name: FromPath[str]) -> Entry:
    """Remove a stored model."""
    return await entries.delete_entry(request.gateway, "models", name.lstrip("/"))


@route("POST", "/admin/test/models/{name:path}", access="admin", reply=TrialResult)
async def try_model(request: Call, name: FromPath[str]) -> TrialResult:
    """Send a chat or embedding model a request of a few tokens, which is billed to the admin."""
    name = name.lstrip("/")
    fleet = request.gateway.jobs.fleet
    if name not in fleet.models and any(model.name == name for _, model in fleet.patterns):
        raise invalid("name", "this model has patterns. Test a name that one of them matches.")
    task = found.task if (found := fleet.find(name)) else "chat"
    if task not in ("chat", "embedding"):
        raise invalid("name", f"only chat and embedding models can be tested here, and this one is for {task}.")
    request.pipeline.model(task, name)
    try:
        if task == "chat":
            body = {"model": name, "messages": [{"role": "user", "content": "Say OK."}], "max_tokens": 16}
            await answer_chat(request, read_request(body)[1])
        else:
            await request.pipeline.run(EMBED, EmbeddingRequest(name, ["OK"]))
    except Failure as failure:
        return TrialResult(False, str(failure))
    return TrialResult(True, "It answers.")


async def _page(request: Call, section: entries.Section) -> list[Entry]:
    page = request.read_query(Page)
    await request.gateway.stored.read()
    found = entries.list_entries(request.gateway, section)
    ends = {entry.name: position for position, entry in enumerate(found, 1)}
    if page.after is not None and page.after not in ends:
        raise lost_place(section.removesuffix("s"))
    return found[ends.get(page.after or "", 0) :][: page.limit]
