"""The settings and the commands, as Markdown."""

import click
import msgspec
from msgspec import inspect

from natterjack_cli.main import natterjack
from natterjack_runtime.settings import Settings

GENERATED = "<!-- Made by `./just docs` from the code. -->"
SETTINGS_INTRODUCTION = f"""# Settings

{GENERATED}

Settings come from a TOML file: the one given by `--config` or `NATTERJACK_CONFIG`, else `natterjack.toml` in the
current folder. Variables override the file, and flags override both. `NATTERJACK_PORT` sets `port`;
`NATTERJACK_BUS__REPLICAS` sets `replicas` in `[bus]`; a list or a table is given as JSON. A string `env:NAME` is read
from that variable. A wrong setting stops the start with its key and the reason.

```toml
port = 8080

[providers.acme]
kind = "openai"
base_url = "http://127.0.0.1:9000/v1"
api_key = "env:ACME_KEY"

[models.fast]
routes = ["acme/model-a"]
input_price = 0.5
output_price = 1.5
```
"""
TYPE_NAMES = {
    inspect.BoolType: "boolean",
    inspect.IntType: "integer",
    inspect.FloatType: "number",
    inspect.DecimalType: "number",
    inspect.StrType: "string",
    inspect.ListType: "list",
    inspect.DictType: "table",
}


def _unwrap(kind):
    """The type without its None and its annotations, and its description."""
    description = ""
    while isinstance(kind, inspect.Metadata | inspect.UnionType):
        if isinstance(kind, inspect.Metadata):
            description, kind = description or (kind.extra_json_schema or {}).get("description", ""), kind.type
        else:
            kind = kind.types[0]
    return kind, description


def _tables(struct, path):
    rows, nested = [], []
    for field in struct.fields:
        kind, description = _unwrap(field.type)
        inner = _unwrap(getattr(kind, "value_type", getattr(kind, "item_type", kind)))[0]
        name = f"{path}.{field.name}".lstrip(".")
        if isinstance(inner, inspect.StructType):
            heading = {inspect.DictType: f"[{name}.NAME]", inspect.ListType: f"[[{name}]]"}.get(type(kind), f"[{name}]")
            nested += [
                f"\n## `{heading}`\n",
                *([description, ""] if description else []),
                *_tables(inner, heading.strip("[]")),
            ]
            continue
        assert description, f"the setting {name} has no doc()"
        default = field.default_factory() if field.default_factory is not msgspec.NODEFAULT else field.default
        shown = "required" if field.required else "" if default in (None, [], {}) else f"`{_toml(default)}`"
        is_choice = isinstance(kind, inspect.LiteralType)
        values = ", ".join(f"`{value}`" for value in kind.values) if is_choice else TYPE_NAMES.get(type(kind), "")
        rows.append(f"| `{field.name}` | {values} | {shown} | {description.replace('|', '&#124;')} |")
    return ["| key | type | default | meaning |", "|---|---|---|---|", *rows, *nested]


def _toml(value):
    return msgspec.json.Encoder(decimal_format="number").encode(value).decode()


def settings_page():
    return "\n".join([SETTINGS_INTRODUCTION, "## Top level\n", *_tables(inspect.type_info(Settings), ""), ""])


def _helps(command, parent):
    context = click.Context(command, parent, command.name, terminal_width=110, max_content_width=110)
    if not isinstance(command, click.Group):
        yield f"\n## {context.command_path}\n\n```text\n{command.get_help(context)}\n```"
        return
    for name in command.list_commands(context):
        yield from _helps(command.get_command(context, name), context)


def commands_page():
    where = (
        "In a checkout, write `./just` for `natterjack`. `./just` alone lists the recipes for working on the project."
    )
    return "\n".join([f"# Commands\n\n{GENERATED}\n\n{where}", *_helps(natterjack, None), ""])
