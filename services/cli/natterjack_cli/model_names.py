"""Checks the names of the models that a key is limited to."""

import difflib
from collections.abc import Iterator

from natterjack_cli.gateway_client import fetch_json, local_admin_key
from natterjack_cli.options import gateway_url
from natterjack_contracts.catalog import WORKER_FOR_TASK
from natterjack_contracts.errors import Failure
from natterjack_runtime.settings import Settings, StartError


def doubts_about(names: list[str], settings: Settings) -> Iterator[str]:
    """They are no errors, as a key may be made before its model is."""
    unsure = [name for name in names if not _is_in_settings(name, settings)]
    served = _served_models(settings) if unsure else None
    aliases = {alias: name for name, model in settings.models.items() for alias in model.aliases}
    for name in unsure:
        if name in aliases:
            yield f"'{name}' is an alias. A key needs the model's own name, '{aliases[name]}'."
        elif served is None:
            hint = _hint(name, list(settings.models))
            yield f"'{name}' is not in the settings, and no gateway answered to check it.{hint}"
        elif name not in served:
            yield f"no model '{name}' is served.{_hint(name, served)}"


def _is_in_settings(name: str, settings: Settings) -> bool:
    is_named = name in settings.models_for(*WORKER_FOR_TASK)
    return is_named or "*" in name or any(settings.model_matching(task, name) for task in WORKER_FOR_TASK)


def _served_models(settings: Settings) -> list[str] | None:
    try:
        listed = fetch_json(f"{gateway_url(settings)}/v1/models", local_admin_key(settings), seconds=3)
        return [model["id"] for model in listed["data"]]
    except (Failure, StartError, OSError, ValueError, KeyError, TypeError):  # the port may be another program's
        return None


def _hint(name: str, known: list[str]) -> str:
    close = [other for other in known if other.endswith(f"/{name}")] or difflib.get_close_matches(name, known, n=1)
    return f" Is it '{close[0]}'?" if close else ""
