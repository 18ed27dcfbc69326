"""Reads exports of LiteLLM's tables: CSV as PostgreSQL writes it, a JSON list, or JSON lines."""

import csv
import io
from pathlib import Path
from typing import Any

import click
import msgspec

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
_OBJECTS = ("metadata", "aliases", "permissions", "model_max_budget", "budget_limits", "config", "router_settings")


def read_export(paths: tuple[Path, ...]) -> Export:
    export = Export()
    for path in paths:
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
    return export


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
