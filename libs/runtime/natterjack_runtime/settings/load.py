"""Reads the file and the variables, and says which key is wrong."""

import difflib
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from natterjack_runtime.settings.file import read_file
from natterjack_runtime.settings.references import forgo_withheld_secrets, resolve_references
from natterjack_runtime.settings.root import Settings
from natterjack_runtime.settings.section import StartError
from natterjack_runtime.settings.spelling import check_spelling

PREFIX = "NATTERJACK_"
CONFIG_VARIABLE = f"{PREFIX}CONFIG"
DEFAULT_FILE = Path("natterjack.toml")
# What Kubernetes sets for a Service whose name starts with natterjack.
_SERVICE_LINK = re.compile(r"_SERVICE_(HOST|PORT)|_PORT_\d+_(TCP|UDP)")


def load_settings(
    config: str | Path | None = None,
    environ: Mapping[str, str] = os.environ,
    *,
    worker: str | None = None,
    **flags: object,
) -> Settings:
    """Flags beat variables, which beat the file. A flag that is None was not given.

    For a kind of `worker`, variables that only other services use may be missing.
    """
    raw = written_settings(config, environ) | {name: value for name, value in flags.items() if value is not None}
    return checked_settings(raw, environ, worker)


def checked_settings(
    raw: dict[str, Any], environ: Mapping[str, str], worker: str | None, more_models: Mapping[str, Any] | None = None
) -> Settings:
    if worker:
        forgo_withheld_secrets(raw, environ, worker, more_models)
    raw = check_spelling(resolve_references(raw, environ))
    try:
        return msgspec.convert(raw, Settings, strict=False)
    except msgspec.ValidationError as error:
        raise StartError(_explain(error, raw)) from None


def settings_path(config: str | Path | None, environ: Mapping[str, str]) -> Path | None:
    path = config or environ.get(CONFIG_VARIABLE) or (DEFAULT_FILE if DEFAULT_FILE.exists() else None)
    return Path(path) if path else None


def written_settings(config: str | Path | None, environ: Mapping[str, str] = os.environ) -> dict[str, Any]:
    """What the file and the variables say, unchecked and without the defaults."""
    path = settings_path(config, environ)
    raw = read_file(path) if path else {}
    _apply_variables(raw, environ)
    return raw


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
    return f"Wrong setting {path}: {reason}." if path else f"Wrong setting {reason}."
