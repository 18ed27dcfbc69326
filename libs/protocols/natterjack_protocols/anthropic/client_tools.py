"""Anthropic's tools that the client runs. Claude knows them by heart, and another model needs them described."""

from typing import Any

from natterjack_contracts.messages import Tool

_TEXT, _WHOLE = {"type": "string"}, {"type": "integer"}
_PAIR = {"type": "array", "items": _WHOLE}
_EDITS = {
    "path": _TEXT,
    "view_range": _PAIR | {"description": "For view: the first and the last line, from 1."},
    "file_text": _TEXT | {"description": "For create."},
    "old_str": _TEXT | {"description": "For str_replace. It must occur exactly once."},
    "new_str": _TEXT,
    "insert_line": _WHOLE | {"description": "For insert: the line after which the text goes, or 0."},
    "insert_text": _TEXT,
}
_COMMANDS = ["view", "create", "str_replace", "insert"]
_ACTIONS = (
    "screenshot left_click right_click middle_click double_click triple_click left_click_drag left_mouse_down "
    "left_mouse_up mouse_move cursor_position type key hold_key scroll wait"
)
# By the type less its date: the description, the properties, and those that are required.
_TOOLS: dict[str, tuple[str, dict[str, Any], list[str]]] = {
    "bash": (
        "Runs a command in a bash session that lasts between calls.",
        {"command": _TEXT, "restart": {"type": "boolean", "description": "Starts a new session instead."}},
        [],
    ),
    "text_editor": (
        "Shows a file or a folder, and creates and edits files.",
        {"command": _TEXT | {"enum": _COMMANDS}, **_EDITS},
        ["command", "path"],
    ),
    "memory": (
        "Reads and writes your notes under /memories, which last between conversations. View that folder first.",
        {"command": _TEXT | {"enum": [*_COMMANDS, "delete", "rename"]}, **_EDITS, "old_path": _TEXT, "new_path": _TEXT},
        ["command"],
    ),
    "computer": (
        "Uses a computer's mouse and keyboard, and takes screenshots.",
        {
            "action": _TEXT | {"enum": _ACTIONS.split()},
            "coordinate": _PAIR | {"description": "x and y, in pixels."},
            "start_coordinate": _PAIR,
            "text": _TEXT | {"description": "What to type, or keys such as ctrl+s."},
            "scroll_direction": _TEXT | {"enum": ["up", "down", "left", "right"]},
            "scroll_amount": _WHOLE,
            "duration": {"type": "number", "description": "In seconds."},
        },
        ["action"],
    ),
}


def as_function(kind: str, given: dict[str, Any]) -> Tool | None:
    """None for a tool that runs at Anthropic."""
    family = kind.rpartition("_")[0]
    if family not in _TOOLS:
        return None
    description, properties, required = _TOOLS[family]
    if "display_width_px" in given:
        description += f" The screen is {given['display_width_px']} by {given.get('display_height_px')} pixels."
    schema = {"type": "object", "properties": properties, "required": required}
    return Tool(str(given.get("name") or family), description, schema)
