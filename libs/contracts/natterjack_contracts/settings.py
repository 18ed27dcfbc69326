"""Settings that change while Natterjack runs: what admins have stored, and how each process has taken it."""

from typing import Any, TypeAlias

from msgspec import Struct, field

from natterjack_contracts.jobs import Operation

Fields: TypeAlias = dict[str, Any]  # one provider or model, as the settings file would have it


class Stored(Struct):
    """It holds secrets, so it never goes to a log or a file-backed stream."""

    version: int = 0
    providers: dict[str, Fields] = field(default_factory=dict)
    models: dict[str, Fields] = field(default_factory=dict)


class SettingsState(Struct, frozen=True, omit_defaults=True):
    version: int | None = None  # of the stored entries; None until they have been read
    problem: str = ""  # why the settings file was not applied
    needs_restart: tuple[str, ...] = ()
    left_out: tuple[tuple[str, str], ...] = ()  # a stored entry's key, such as `models.fast`, and the reason


class ProviderTrial(Struct):
    name: str
    fields: Fields | None = None  # None for the provider of that name that the worker has


class TrialResult(Struct):
    ok: bool
    detail: str
    models: list[str] = field(default_factory=list)


TRY_PROVIDER: Operation[ProviderTrial, None, TrialResult] = Operation(
    "chat", "try_provider", request=ProviderTrial, result=TrialResult, deadline_seconds=30, metered=False
)
