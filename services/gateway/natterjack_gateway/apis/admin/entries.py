"""Showing and changing one provider or model. The routes are in `settings.py`."""

import re
from typing import Literal, TypeAlias

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from natterjack_bus.settings_feed import rehearse_on
from natterjack_contracts.errors import Code, Failure, invalid, not_found
from natterjack_contracts.settings import Fields, Stored
from natterjack_gateway.live_settings import UNREADABLE
from natterjack_gateway.state import Gateway
from natterjack_runtime.settings import StartError
from natterjack_runtime.settings.models import ModelSettings, ProviderSettings
from natterjack_runtime.settings.stored import (
    destination,
    providers_of,
    read_provider,
    secret_names,
    with_stored,
    worker_of,
)
from natterjack_store.stored_entries import change_entry, has_own_accounts

Section: TypeAlias = Literal["providers", "models"]

MAX_ENTRY_BYTES = 64 << 10
MAX_STORED_BYTES = 512 << 10  # they travel as one NATS message
_NAMES = {
    "providers": (re.compile(r"\w[\w.-]{0,63}", re.ASCII), "up to 64 letters, digits and `_.-`"),
    "models": (re.compile(r"\w[\w.:@/+-]{0,199}", re.ASCII), "up to 200 letters, digits and `_.:@/+-`"),
}


class Entry(Struct):
    name: str
    source: Literal["file", "api"]
    settings: Fields  # without the secrets
    secrets: list[str] = field(default_factory=list)  # the names of those that are set
    problem: str | None = None  # why it is not in use


def list_entries(gateway: Gateway, section: Section) -> list[Entry]:
    keeper, live = gateway.stored, gateway.stored.live
    problems = {key: why for state in keeper.worker_states().values() for key, why in state.left_out} | live.left_out

    def describe(name: str, fields: Fields, source: Literal["file", "api"], problem: str | None = None) -> Entry:
        secrets = secret_names(fields) if section == "providers" else []
        return Entry(name, source, {key: fields[key] for key in fields if key not in secrets}, secrets, problem)

    stored, unreadable = getattr(live.stored, section), keeper.unreadable if section == "providers" else {}
    return [
        *(describe(name, _written(entry), "file") for name, entry in getattr(live.file, section).items()),
        *(describe(name, fields, "api", problems.get(f"{section}.{name}")) for name, fields in stored.items()),
        *(describe(name, fields, "api", UNREADABLE) for name, fields in unreadable.items()),
    ]


def find_entry(gateway: Gateway, section: Section, name: str) -> Entry:
    for entry in list_entries(gateway, section):
        if entry.name == name:
            return entry
    raise not_found(section.removesuffix("s").title())


def with_kept_secrets(name: str, given: Fields, stored: Stored) -> Fields:
    """A secret that is left out stays, and null removes it. None is ever sent to a new place."""
    old = stored.providers.get(name, {})
    kept = {key: old[key] for key in secret_names(old) if key not in given}
    fields = _without_nulls(kept | given)
    try:
        provider = read_provider(name, fields)
        if kept and destination(provider) != destination(read_provider(name, old)):
            raise invalid(min(kept), "the provider's address or kind changes, so enter this again, or send null.")
    except StartError as error:
        raise Failure(Code.INVALID_REQUEST, str(error)) from None
    return fields


async def put_entry(gateway: Gateway, section: Section, name: str, given: Fields) -> Entry:
    pattern, allowed = _NAMES[section]
    if not pattern.fullmatch(name):
        raise invalid("name", f"use {allowed}, starting with a letter or a digit.")
    async with gateway.stored.changing:
        stored = await gateway.stored.read()
        _refuse_file_entry(gateway, section, name)
        fields = with_kept_secrets(name, given, stored) if section == "providers" else _without_nulls(given)
        await _check(gateway, replace(stored, **{section: getattr(stored, section) | {name: fields}}), section, name)
        if section == "providers":
            await _protect_own_accounts(gateway, name, fields)
        await _store(gateway, section, name, fields, stored)
    await gateway.stored.spread()
    return find_entry(gateway, section, name)


async def delete_entry(gateway: Gateway, section: Section, name: str) -> Entry:
    async with gateway.stored.changing:
        stored = await gateway.stored.read()
        own = [entry for entry in list_entries(gateway, section) if (entry.name, entry.source) == (name, "api")]
        if not own:
            _refuse_file_entry(gateway, section, name)
            raise not_found(section.removesuffix("s").title())
        is_called = section == "providers" and name not in gateway.stored.live.file.providers
        if is_called and (users := _models_calling(name, stored)):
            raise Failure(Code.CONFLICT, f"These models still route to it: {', '.join(users)[:500]}.")
        await _store(gateway, section, name, None, stored)
    await gateway.stored.spread()
    return own[0]


async def _check(gateway: Gateway, wanted: Stored, section: Section, name: str) -> None:
    """The entry must work, and must not stop another from working. Only a worker knows what its providers serve."""
    if len(msgspec.json.encode(wanted)) > MAX_STORED_BYTES:
        raise Failure(Code.TOO_LARGE, f"The stored providers and models may take {MAX_STORED_BYTES >> 10} KB in all.")
    reported = (key for state in gateway.stored.worker_states().values() for key, _ in state.left_out)
    known = {*reported, *gateway.stored.live.left_out} - {f"{section}.{name}"}

    def refuse_new(left_out: dict[str, str]) -> None:
        for key, reason in left_out.items():
            if key not in known:
                raise Failure(Code.INVALID_REQUEST, reason)

    refuse_new(with_stored(gateway.stored.live.file, wanted)[1])
    touched = [name] if section == "models" else _models_calling(name, wanted)
    kinds = {worker_of(wanted.models[model]) for model in touched} | ({"chat"} if section == "providers" else set())
    nodes = {beat.kind: beat.node for beat in gateway.jobs.fleet.available() if beat.kind in kinds and beat.settings}
    for kind, node in nodes.items():
        refuse_new(await rehearse_on(gateway.jobs.bus.link, node, kind, wanted))


async def _protect_own_accounts(gateway: Gateway, name: str, fields: Fields) -> None:
    """Users' own keys are filed under the provider's name, so they would follow it to a new address."""
    known = gateway.settings.providers.get(name)
    is_moved = known is None or destination(known) != destination(read_provider(name, fields))
    if is_moved and await gateway.database.read(has_own_accounts, name):
        message = "Users have their own keys under this name, which must not go to a new address. Choose another name."
        raise Failure(Code.CONFLICT, message)


async def _store(gateway: Gateway, section: Section, name: str, fields: Fields | None, stored: Stored) -> None:
    await gateway.database.write(
        change_entry, gateway.secret_key, section, name, fields, checked_against=stored.version
    )


def _refuse_file_entry(gateway: Gateway, section: Section, name: str) -> None:
    if name in getattr(gateway.stored.live.file, section):
        raise Failure(Code.CONFLICT, f"'{name}' is in the settings file, so it is read-only here. Change it there.")


def _models_calling(provider: str, stored: Stored) -> list[str]:
    return [name for name, model in stored.models.items() if provider in providers_of(model)]


def _without_nulls(fields: Fields) -> Fields:
    return {key: value for key, value in fields.items() if value is not None}


def _written(entry: ProviderSettings | ModelSettings) -> Fields:
    """The fields that are not at their defaults."""
    return {
        info.name: value
        for info in msgspec.structs.fields(entry)
        if (value := getattr(entry, info.name)) not in (info.default, [], {})
    }
