"""Reads a config.yaml so that whatever is not taken from it can be listed."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import click
import msgspec
import yaml

T = TypeVar("T")

MAX_FILE_BYTES = 10 << 20
MAX_VALUES = 1_000_000  # YAML's aliases can make a small file stand for very many
_REASONS = {
    "redis|^cache": "there is no response cache, and replicas need no Redis",
    "callback|langfuse|otel": "there are no callbacks; see docs/monitoring.md for metrics and traces",
    "guardrail": "there are no guardrails, so requests are NOT checked by it",
    "^drop_params$": "name the parameters to leave out in a model's `drop`",
    "^database": "give Natterjack a database of its own, and move the keys with `natterjack import litellm-keys`",
    "^store_model_in_db$": "models in LiteLLM's database are not in this file; add them in the console",
    "^routing_strategy": "routes are chosen by weight, and a conversation stays on its route",
    "^content_policy_fallbacks$": "a content filter's refusal goes to the client",
    "^(aws_role_name|aws_session_name|aws_web_identity_token)$": "put the role in an AWS profile, and set `profile`",
    "^azure_ad_token": "set `entra_id`, or `tenant_id`, `client_id` and `client_secret`",
    "budget": "budgets belong to keys, users and teams; see docs/budgets.md",
    "^access_groups$": "give this file to `natterjack import litellm-keys` too, which lists each key's models",
    "^alert": "see docs/alerts.md",
    "^supports_": "what a model can do is learnt from its provider; `accepts` names the files that it reads",
    "cost": "there is no such price; see docs/prices.md",
}


class LeftOut(Exception):
    """Says why an entry can't be carried over."""


class Table:
    """A mapping whose entries are taken one by one. No note repeats a value, which may be a secret."""

    def __init__(self, place: str, given: object, notes: list[str]) -> None:
        self.place = place
        self._notes = notes
        self._rest: dict[str, Any] = {}
        if isinstance(given, dict):
            self._rest = {str(key): value for key, value in given.items() if value is not None}
        elif given is not None:
            self.note("", "it is not a mapping")

    def take(self, key: str, shape: type[T] | Any) -> T | Any:
        """None when it is absent or has another shape."""
        if key not in self._rest:
            return None
        value = self._rest.pop(key)
        try:
            return msgspec.convert(str(value) if shape is str and _is_scalar(value) else value, shape, strict=False)
        except msgspec.ValidationError as error:
            is_variable = str(value).startswith("os.environ/")
            self.note(key, "it is in a variable; write its value instead" if is_variable else str(error).lower())
            return None

    def table(self, key: str) -> "Table":
        return Table(f"{self.place}.{key}".lstrip("."), self._rest.pop(key, None), self._notes)

    def take_if(self, key: str, value: object) -> None:
        """For a setting that asks for what Natterjack does anyway."""
        if self._rest.get(key) == value:
            del self._rest[key]

    def fill_from(self, others: dict[str, Any]) -> None:
        self._rest = others | self._rest

    def note(self, key: str, reason: str) -> None:
        self._notes.append(f"{'.'.join(filter(None, (self.place, key)))}: {reason}.")

    def note_the_rest(self) -> None:
        for key in self._rest:
            reasons = (reason for pattern, reason in _REASONS.items() if re.search(pattern, key, re.IGNORECASE))
            self.note(key, next(reasons, "Natterjack has no such setting"))
        self._rest = {}


def read_config(path: Path) -> dict[str, Any]:
    """With the files that it includes. As in LiteLLM, their lists are added and their other values replace."""
    config = _read_yaml(path)
    included = config.pop("include", None) or []
    for name in included if isinstance(included, list) else [included]:
        for key, value in _read_yaml(path.parent / str(name)).items():
            are_lists = isinstance(value, list) and isinstance(config.get(key), list)
            config[key] = config[key] + value if are_lists else value
    return config


def _read_yaml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            if len(text := file.read(MAX_FILE_BYTES + 1)) > MAX_FILE_BYTES:
                raise click.ClickException(f"{path} is larger than {MAX_FILE_BYTES >> 20} MB.")
        config = yaml.safe_load(text)
        if any(count > MAX_VALUES for count, _ in enumerate(values_in(config))):
            raise click.ClickException(f"{path} holds more than {MAX_VALUES} values.")
    except OSError as error:
        raise click.ClickException(f"Can't read {path}: {error.strerror}.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        raise click.ClickException(f"{path} is not valid YAML{f' at line {mark.line + 1}' if mark else ''}.") from None
    if not isinstance(config, dict):
        raise click.ClickException(f"{path} is not a LiteLLM configuration: expected a mapping with `model_list`.")
    return config


def values_in(value: Any) -> Iterator[Any]:
    yield value
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from values_in(item)


def _is_scalar(value: object) -> bool:
    return not isinstance(value, dict | list)
