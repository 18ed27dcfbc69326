"""Providers and models from the admin API. Unlike the file's, they can't reach the server's variables or files."""

import re
from collections.abc import Iterator
from typing import Any, TypeVar
from urllib.parse import urlsplit

import msgspec
from msgspec.structs import replace

from natterjack_contracts.catalog import WORKER_FOR_TASK
from natterjack_contracts.settings import Fields, Stored
from natterjack_runtime.settings.models import ModelSettings, ProviderSettings
from natterjack_runtime.settings.root import Settings
from natterjack_runtime.settings.section import StartError
from natterjack_runtime.settings.spelling import check_spelling

EntryT = TypeVar("EntryT", ProviderSettings, ModelSettings)

_SECRETS = ("api_key", "headers", "secret_access_key", "session_token", "client_secret", "credentials")
_ADDRESSES = ("base_url", "proxy")
_FILE_ONLY = "only the settings file may"


def secret_names(provider: Fields) -> list[str]:
    """An address counts when it holds a password or a query."""
    addresses = [name for name in _ADDRESSES if {"@", "?"} & set(str(provider.get(name)))]
    return [name for name in (*_SECRETS, *addresses) if provider.get(name)]


def destination(provider: ProviderSettings) -> tuple[str | None, ...]:
    """All that decides who is sent its secrets."""
    return provider.kind, provider.base_url, provider.proxy, provider.tenant_id


def read_provider(name: str, fields: Fields) -> ProviderSettings:
    provider = _read("providers", name, fields, ProviderSettings)
    key = f"Wrong setting providers.{name}"
    if provider.kind == "local":
        raise StartError(f"{key}.kind: a `local` provider opens the server's files, which {_FILE_ONLY} ask for.")
    if provider.profile:
        raise StartError(f"{key}.profile: it is read from the server's files, which {_FILE_ONLY} ask for.")
    if provider.credentials and not _is_service_account(provider.credentials):
        raise StartError(f"{key}.credentials: give a service account key's JSON; {_FILE_ONLY} name anything else.")
    if provider.uses_cloud_credentials and not (
        provider.access_key_id or provider.credentials or provider.client_secret
    ):
        raise StartError(f"{key}: give it a key or a secret; {_FILE_ONLY} use the server's own cloud credentials.")
    return provider


def read_model(name: str, fields: Fields, beside: Settings) -> ModelSettings:
    model = _read("models", name, fields, ModelSettings)
    key = f"Wrong setting models.{name}"
    for route in model.routes:
        provider = beside.providers.get(provider_name := route.partition("/")[0])
        if provider is None:
            raise StartError(f"{key}.routes: there is no provider named '{provider_name}'.")
        if provider.kind == "local" and not any(route in other.routes for other in beside.models.values()):
            raise StartError(f"{key}.routes: '{route}' is a local model, which {_FILE_ONLY} name first.")
    for other_name, other in beside.models.items():
        if shared := {name, *model.aliases} & {other_name, *other.aliases}:
            raise StartError(f"{key}: '{min(shared)}' already names the model '{other_name}'.")
    return model


def with_stored(file: Settings, stored: Stored) -> tuple[Settings, dict[str, str]]:
    """The file's entries and then the stored ones; and why any of those is left out, by its key."""
    settings = replace(file, providers=dict(file.providers), models=dict(file.models))
    left_out = {}
    for section, entries in (("providers", stored.providers), ("models", stored.models)):
        for name, fields in entries.items():
            try:
                if name in getattr(file, section):
                    raise StartError("The settings file has an entry of this name, which is used instead.")
                if section == "providers":
                    settings.providers[name] = read_provider(name, fields)
                else:
                    settings.models[name] = read_model(name, fields, settings)
            except StartError as error:
                left_out[f"{section}.{name}"] = str(error)
    return settings, left_out


def blamed_for(error: StartError, stored: Stored) -> list[str]:
    """The key of the stored entry that the error names, or those of the stored models that call its provider."""

    def names(key: str) -> bool:
        return re.match(rf"Wrong setting {re.escape(key)}(\.[a-z_]+)?:", str(error)) is not None

    keys = [f"{section}.{name}" for section in ("providers", "models") for name in getattr(stored, section)]
    return [key for key in keys if names(key)] or [
        f"models.{name}"
        for name, model in stored.models.items()
        if any(names(f"providers.{provider}") for provider in providers_of(model))
    ]


def providers_of(model: Fields) -> set[str]:
    return {route.partition("/")[0] for route in model["routes"]}


def share_of(worker: str, stored: Stored) -> Stored:
    """A kind of worker gets its own models, and only the providers that it calls."""
    models = {name: model for name, model in stored.models.items() if worker_of(model) == worker}
    called = {provider for model in models.values() for provider in providers_of(model)}
    providers = {name: fields for name, fields in stored.providers.items() if worker == "chat" or name in called}
    return Stored(stored.version, providers, models)


def worker_of(model: Fields) -> str | None:
    return WORKER_FOR_TASK.get(str(model.get("task", "chat")).lower())


def _read(section: str, name: str, fields: Fields, shape: type[EntryT]) -> EntryT:
    for field, value in fields.items():
        if any(text.strip().startswith(("env:", "os.environ/")) for text in _texts(value)):
            reason = f"give the value itself; {_FILE_ONLY} read a variable"
            raise StartError(f"Wrong setting {section}.{name}.{field}: {reason}.")
    try:
        return msgspec.convert(check_spelling({section: {name: fields}})[section][name], shape, strict=False)
    except msgspec.ValidationError as error:
        reason, _, path = str(error).partition(" - at `$")
        raise StartError(f"Wrong setting {section}.{name}{path.rstrip('`')}: {reason}.") from None


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _is_service_account(credentials: str) -> bool:
    """Google's other types of credentials may name files to read and programs to run."""
    try:
        key = msgspec.json.decode(credentials, type=dict[str, Any])
        return key.get("type") == "service_account" and urlsplit(str(key.get("token_uri"))).scheme in ("http", "https")
    except (ValueError, RecursionError):
        return False
