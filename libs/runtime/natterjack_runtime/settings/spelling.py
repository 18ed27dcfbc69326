"""Compares what was written with the sections' types, to forgive letter case and to say what was meant."""

import difflib
from typing import Any

from msgspec import inspect

from natterjack_runtime.settings.root import Settings
from natterjack_runtime.settings.section import StartError


def check_spelling(raw: dict[str, Any]) -> dict[str, Any]:
    """Gives `raw` with each choice in its own case. What else is wrong is left for msgspec to find."""
    checked: dict[str, Any] = _check(raw, inspect.type_info(Settings), "")
    return checked


def _check(value: Any, kind: inspect.Type, key: str) -> Any:
    match kind, value:
        case inspect.Metadata(type=inner), _:
            return _check(value, inner, key)
        case inspect.UnionType(types=(inner, inspect.NoneType())), _:
            return _check(value, inner, key)
        case inspect.LiteralType(values=choices), str():
            return _choose(value, [str(choice) for choice in choices], key)
        case inspect.ListType(item_type=inner), list():
            return [_check(item, inner, f"{key}[{index}]") for index, item in enumerate(value)]
        case inspect.DictType(value_type=inner), dict():
            for name, entry in value.items():
                _refuse_split_name(entry, inner, key, name)
            return {name: _check(entry, inner, f"{key}.{name}") for name, entry in value.items()}
        case inspect.StructType(fields=fields), dict():
            kinds = {field.encode_name: field.type for field in fields}
            return {name: _check_field(item, name, kinds, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
    return value


def _check_field(value: Any, name: str, kinds: dict[str, inspect.Type], key: str) -> Any:
    if name not in kinds:
        close = difflib.get_close_matches(name.lower(), kinds, n=1)
        raise StartError(f"Wrong setting {key}: there is no such setting." + "".join(f" Is it `{n}`?" for n in close))
    return _check(value, kinds[name], key)


def _choose(value: str, choices: list[str], key: str) -> str:
    for choice in choices:
        if choice.lower() == value.lower():
            return choice
    advice = ' For a server that is compatible with OpenAI, use "openai".' if key.endswith(".kind") else ""
    raise StartError(f"Wrong setting {key}: '{value}' is not one of {', '.join(choices)}.{advice}")


def _refuse_split_name(entry: Any, kind: inspect.Type, section: str, name: str) -> None:
    """TOML reads [models.gpt-4.1] as a table `1` inside the model `gpt-4`."""
    if not isinstance(kind, inspect.StructType) or not isinstance(entry, dict):
        return
    fields = {field.encode_name for field in kind.fields}
    for part, inner in entry.items():
        if part not in fields and isinstance(inner, dict):
            whole = f"{name}.{part}"
            if fields & inner.keys():
                raise StartError(f'Wrong setting {section}.{whole}: quote a name with a dot: [{section}."{whole}"].')
            _refuse_split_name(inner, kind, section, whole)
