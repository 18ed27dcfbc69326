"""Strings of the form `env:NAME`, and which of them a worker can do without."""

import re
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from natterjack_contracts.catalog import WORKER_FOR_TASK
from natterjack_runtime.settings.section import StartError

# The workers that use each setting that may hold a secret. The gateway and the commands use them all.
# compose.yaml and the chart's _secrets.tpl hand out the secrets by the same rule.
WORKERS_USING: dict[str, tuple[str, ...]] = {
    "admin_key": (),
    "secret_key": (),
    "s3_url": (),
    "s3_access_key": (),
    "s3_secret_key": (),
    "auth": (),
    "public_url": (),
    "database_url": ("ledger", "search", "alerting"),
    "search": ("search",),
    "alerts": ("alerting",),
}
_OTHER_SYNTAX = re.compile(r"\$\{(\w+)(?::?[-?][^}]*)?\}|^\$(\w+)$|^os\.environ/(\w+)$")


def resolve_references(value: Any, environ: Mapping[str, str], key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: resolve_references(item, environ, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
    if isinstance(value, list):
        return [resolve_references(item, environ, key) for item in value]
    if not isinstance(value, str):
        return value
    if not value.startswith("env:"):
        _check_for_other_syntax(value, environ, key)
        return value
    name = value.removeprefix("env:")
    if name not in environ:
        raise StartError(f"Wrong setting {key}: the variable {name} is not set.")
    return environ[name].strip()


def _check_for_other_syntax(value: str, environ: Mapping[str, str], key: str) -> None:
    found = _OTHER_SYNTAX.search(value)
    if found is None or (found[2] and found[2] not in environ):  # a password may start with a dollar sign
        return
    if found[0] == value:
        raise StartError(f'Wrong setting {key}: to read a variable, write "env:{found[1] or found[2] or found[3]}".')
    advice = 'To read a variable, put the whole value in it and write "env:NAME".'
    print(f"Warning: ${{...}} in {key} is taken as it is written. {advice}", file=sys.stderr)


def forgo_withheld_secrets(
    raw: dict[str, Any], environ: Mapping[str, str], worker: str, more_models: Mapping[str, Any] | None = None
) -> None:
    """Leaves out what the worker does not use and was not given, so that it starts with its own secrets alone.

    It also uses the providers that `more_models` route to.
    """

    def is_withheld(value: Any) -> bool:
        if isinstance(value, dict | list):
            return any(map(is_withheld, value.values() if isinstance(value, dict) else value))
        return isinstance(value, str) and value.startswith("env:") and not environ.get(value.removeprefix("env:"))

    if is_withheld(_table(raw, "alerts").get("token")):
        del raw["alerts"]["token"]
    for name, workers in WORKERS_USING.items():
        if worker not in workers and is_withheld(raw.get(name)):
            del raw[name]
    if worker != "chat":  # which asks every provider for its models
        routed = list(_routed_providers(_table(raw, "models")))
        used = {name for name, by in (*routed, *_routed_providers(dict(more_models or {}))) if by == worker}
        unused = {*_table(raw, "providers"), *(name for name, _ in routed)} - used
        raw["providers"] = _table(raw, "providers") | {name: {"kind": "local"} for name in unused}  # only the names


def _routed_providers(models: dict[str, Any]) -> Iterator[tuple[str, str | None]]:
    """Each with the worker that calls it."""
    for model in (_table(models, name) for name in models):
        for route in routes if isinstance(routes := model.get("routes"), list) else []:
            yield str(route).partition("/")[0], WORKER_FOR_TASK.get(str(model.get("task")).lower())


def _table(raw: dict[str, Any], name: str) -> dict[str, Any]:
    """Nothing is validated yet."""
    return table if isinstance(table := raw.get(name), dict) else {}
