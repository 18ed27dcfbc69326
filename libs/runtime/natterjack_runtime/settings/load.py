"""Reads the file and the variables, and says which key is wrong."""

import difflib
import os
import re
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from natterjack_runtime.settings.root import Settings
from natterjack_runtime.settings.section import StartError

PREFIX = "NATTERJACK_"
CONFIG_VARIABLE = f"{PREFIX}CONFIG"
DEFAULT_FILE = Path("natterjack.toml")
# What Kubernetes sets for a Service whose name starts with natterjack.
_SERVICE_LINK = re.compile(r"_SERVICE_(HOST|PORT)|_PORT_\d+_(TCP|UDP)")


def load_settings(
    config: str | Path | None = None, environ: Mapping[str, str] = os.environ, **flags: object
) -> Settings:
    """Flags beat variables, which beat the file. A flag that is None was not given."""
    path = config or environ.get(CONFIG_VARIABLE) or (DEFAULT_FILE if DEFAULT_FILE.exists() else None)
    raw = _read_file(Path(path)) if path else {}
    _apply_variables(raw, environ)
    raw |= {name: value for name, value in flags.items() if value is not None}
    raw = _resolve_references(raw, environ, "")
    try:
        return msgspec.convert(raw, Settings, strict=False)
    except msgspec.ValidationError as error:
        raise StartError(_explain(error, raw)) from None


def _read_file(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text)
    except OSError as error:
        raise StartError(f"Can't read the settings file {path}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise StartError(f"The settings file {path} is not valid TOML: {error}.") from None


def _apply_variables(raw: dict[str, Any], environ: Mapping[str, str]) -> None:
    """NATTERJACK_PORT sets `port`; NATTERJACK_BUS__REPLICAS sets `replicas` in [bus]."""
    written = repr(raw)
    for variable, value in environ.items():
        if not variable.startswith(PREFIX) or variable == CONFIG_VARIABLE or not value:
            continue
        if _SERVICE_LINK.search(variable) or value.startswith("tcp://") or f"'env:{variable}'" in written:
            continue
        *sections, key = variable.removeprefix(PREFIX).lower().split("__")
        if not sections and key not in Settings.__struct_fields__:
            _report_unknown(variable, key)
            continue
        table = raw
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise StartError(f"Wrong setting {variable}: `{section}` is not a section.")
        table[key] = _parse_variable(value)


def _report_unknown(variable: str, key: str) -> None:
    if close := difflib.get_close_matches(key, Settings.__struct_fields__, n=1, cutoff=0.8):
        raise StartError(f"Wrong setting {variable}: there is no such variable. Is it {PREFIX}{close[0].upper()}?")
    print(f"Warning: {variable} is not a setting, and is ignored.", file=sys.stderr)


def _parse_variable(value: str) -> Any:
    if value[0] in "[{":
        try:
            return msgspec.json.decode(value)
        except msgspec.DecodeError:
            pass  # a password may start with a bracket
    return value


def _resolve_references(value: Any, environ: Mapping[str, str], key: str) -> Any:
    if isinstance(value, dict):
        return {name: _resolve_references(item, environ, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
    if isinstance(value, list):
        return [_resolve_references(item, environ, key) for item in value]
    if isinstance(value, str) and value.startswith("env:"):
        name = value.removeprefix("env:")
        if name not in environ:
            raise StartError(f"Wrong setting {key}: the variable {name} is not set.")
        return environ[name].strip()
    return value


def _explain(error: msgspec.ValidationError, raw: dict[str, Any]) -> str:
    reason, _, path = str(error).partition(" - at `$")
    path = path.strip(".`")
    # msgspec hides a table's own name, so find the entry that fails alone.
    if hidden := re.match(r"(\w+)\[\.\.\.\]", path):
        for name, entry in raw[hidden[1]].items():
            try:
                msgspec.convert({hidden[1]: {name: entry}}, Settings, strict=False)
            except msgspec.ValidationError as alone:
                if str(alone) == str(error):
                    path = path.replace("[...]", f".{name}", 1)
                    break
    if unknown := re.search(r"unknown field `(.*)`", reason):
        path, reason = f"{path}.{unknown[1]}".lstrip("."), "there is no such setting"
    return f"Wrong setting {path}: {reason}." if path else f"Wrong setting {reason}."
