"""Reads exports of LiteLLM's tables: CSV as PostgreSQL writes it, a JSON list, or JSON lines."""

import csv
import io
from pathlib import Path
from typing import Any

import click
import msgspec

from natterjack_cli.litellm.reading import read_config
from natterjack_store.litellm.importing import Export

MAX_FILE_BYTES = 200 << 20
# A table is told by a column that only it has, or by the first of these that it has.
_TABLE_WITH = {
    "token": "keys",
    "team_alias": "teams",
    "user_role": "users",
    "user_email": "users",
    "budget_id": "budgets",
}
_ARRAYS = ("models", "allowed_routes", "policies", "access_group_ids")
_OBJECTS = (
    *("metadata", "aliases", "permissions", "config", "router_settings"),
    *("model_max_budget", "budget_limits", "budget_fallbacks"),
)


def read_export(paths: tuple[Path, ...]) -> Export:
    export = Export()
    groups: dict[str, list[str]] = {}
    for path in paths:
        if path.suffix in (".yaml", ".yml"):
            groups |= _access_groups(read_config(path))
            continue
        try:
            if path.stat().st_size > MAX_FILE_BYTES:
                raise click.ClickException(f"{path} is larger than {MAX_FILE_BYTES >> 20} MB.")
            rows = _rows(path.read_text("utf-8-sig").strip())
        except OSError as error:
            raise click.ClickException(f"Can't read {path}: {error.strerror}.") from None
        except (ValueError, csv.Error, RecursionError) as error:
            raise click.ClickException(f"{path} is not CSV or JSON rows in UTF-8: {error}.") from None
        if rows:
            if (table := next((name for column, name in _TABLE_WITH.items() if column in rows[0]), None)) is None:
                raise click.ClickException(f"{path} has none of the columns {', '.join(_TABLE_WITH)}. Export a header.")
            getattr(export, table).extend(rows)
    if not export.keys:
        raise click.ClickException("No file holds keys. Export LiteLLM_VerificationToken, with its header.")
    for row in (*export.keys, *export.teams, *export.users):
        if isinstance(row.get("models"), list):
            row["models"] = [model for name in row["models"] for model in groups.get(str(name), [name])]
    return export


def _access_groups(config: dict[str, Any]) -> dict[str, list[str]]:
    """The models of each. A key may name a group in place of a model."""
    groups: dict[str, list[str]] = {}
    for entry in config["model_list"] if isinstance(config.get("model_list"), list) else ():
        match entry:
            case {"model_name": str(model), "model_info": {"access_groups": list(names)}}:
                for name in names:
                    groups.setdefault(str(name), []).append(model)
    return groups


def _rows(text: str) -> list[dict[str, Any]]:
    if text.startswith("["):
        return msgspec.json.decode(text, type=list[dict[str, Any]])
    if text.startswith("{"):
        return msgspec.json.Decoder(dict[str, Any]).decode_lines(text)
    csv.field_size_limit(MAX_FILE_BYTES)
    rows = csv.DictReader(io.StringIO(text), strict=True)
    return [{column: _cell(column, cell) for column, cell in row.items()} for row in rows]


def _cell(column: str | None, cell: str | None) -> Any:
    if column is None or cell is None:
        raise ValueError("a row has more or fewer cells than the header")
    if cell in ("", "NULL"):
        return None
    if column in _OBJECTS or (column in _ARRAYS and cell.startswith("[")):
        return msgspec.json.decode(cell)
    if column in _ARRAYS:  # such as {a,"b c"}
        return next(csv.reader([cell.removeprefix("{").removesuffix("}")], escapechar="\\", doublequote=False), [])
    return {"t": True, "f": False}.get(cell, cell) if column == "blocked" else cell
