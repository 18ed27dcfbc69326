"""Every kind of tool that a Responses client runs itself, as a plain function, and its calls in their own shape."""

import hashlib
import re
from typing import Any, NamedTuple

from msgspec import Struct

from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import Tool
from natterjack_protocols.call_order import parse_arguments
from natterjack_protocols.fields import convert, unknown_fields
from natterjack_protocols.framing import encode_json
from natterjack_protocols.gaps import NO_GAPS, Gaps

Entry = dict[str, Any]
_FUNCTION_NAME = re.compile(r"[a-zA-Z0-9_-]{1,64}")
_TEXT = {"type": "string"}
_TEXTS = {"type": "array", "items": _TEXT}


class BuiltIn(NamedTuple):
    """A tool that OpenAI's models know by heart, and that the client runs."""

    holder: str  # the field of a call that has its arguments
    description: str
    properties: Entry
    required: list[str]
    fixed: Entry  # what the arguments always have


BUILT_IN = {
    "shell": BuiltIn(
        "action",
        "Runs shell commands, one after another.",
        {"commands": _TEXTS, "timeout_ms": {"type": "integer"}, "max_output_length": {"type": "integer"}},
        ["commands"],
        {},
    ),
    "local_shell": BuiltIn(
        "action",
        "Runs one program. `command` is its name and its arguments.",
        {"command": _TEXTS, "working_directory": _TEXT, "timeout_ms": {"type": "integer"}},
        ["command"],
        {"type": "exec", "env": {}},
    ),
    "apply_patch": BuiltIn(
        "operation",
        "Creates, changes or deletes a file. In `diff`, a line starts with + to add it, - to remove it, or a space as "
        "context, and @@ starts each hunk. A new file's lines all start with +.",
        {"type": _TEXT | {"enum": ["create_file", "update_file", "delete_file"]}, "path": _TEXT, "diff": _TEXT},
        ["type", "path"],
        {},
    ),
    "tool_search": BuiltIn("arguments", "Finds more tools to call.", {"query": _TEXT}, ["query"], {}),
}
KIND_OF_CALL = {"function_call": "function", "custom_tool_call": "custom"} | {f"{k}_call": k for k in BUILT_IN}
RESULTS = frozenset({"tool_search_output", *(f"{call}_output" for call in KIND_OF_CALL)})


class ResponsesTool(Struct):
    type: str
    name: str | None = None
    description: str | None = None
    parameters: Entry | None = None
    strict: bool | None = None
    format: Entry | None = None
    tools: list[Entry] | None = None


class ToolShape(Struct, frozen=True, omit_defaults=True):
    """A tool as its client knows it."""

    kind: str
    name: str
    namespace: str | None = None

    def arguments_of(self, call: Entry, at: str) -> str:
        field = {"function": "arguments", "custom": "input"}.get(self.kind) or BUILT_IN[self.kind].holder
        given = call.get(field)
        if self.kind not in BUILT_IN and not isinstance(given, str):
            raise invalid(f"{at}.{field}", "expected a string.")
        if self.kind == "function":
            return str(given)
        return encode_json({"input": given} if self.kind == "custom" else given or {}).decode()

    def call(self, arguments: str) -> Entry:
        """The fields of a call's item."""
        named: Entry = {"name": self.name} | ({"namespace": self.namespace} if self.namespace else {})
        if self.kind == "function":
            return {"type": "function_call", **named, "arguments": arguments}
        given = parse_arguments(arguments)
        if self.kind == "custom":
            text = (given or {}).get("input")
            return {"type": "custom_tool_call", **named, "input": text if isinstance(text, str) else arguments}
        tool = BUILT_IN[self.kind]
        by_client = {"execution": "client"} if self.kind == "tool_search" else {}
        return {"type": f"{self.kind}_call", **by_client, tool.holder: tool.fixed | (given or {})}


class Toolbox:
    def __init__(self, gaps: Gaps = NO_GAPS) -> None:
        self.functions: dict[str, Tool] = {}
        self.shapes: dict[str, ToolShape] = {}  # by the function's name
        self.lacks_some = False
        self._gaps = gaps

    def add(self, tools: list[Entry], at: str, namespace: ResponsesTool | None = None) -> None:
        for index, given in enumerate(tools):
            here = f"{at}[{index}]"
            tool = convert(given, ResponsesTool, at=here)
            if tool.type in ("function", "custom", "namespace") and not tool.name:
                raise invalid(f"{here}.name", "it is required.")
            if tool.type == "namespace":
                self.add(tool.tools or [], f"{here}.tools", tool)
            elif tool.type in ("function", "custom") or _runs_at_client(given):
                self._add(tool, given, namespace)
            else:
                self.lacks_some = True
                self._gaps.leave_out(f"the hosted tool '{tool.type}'", given)

    def name_of(self, shape: ToolShape) -> str:
        if shape.namespace is None:
            name = shape.name
        elif shape.namespace == shape.name and self.shapes.get(shape.name) == ToolShape(shape.kind, shape.name):
            return shape.name  # a deferred tool with no group is its own namespace
        else:
            name = f"{shape.namespace}__{shape.name}"
        if self.shapes.get(name, shape) == shape and (shape.namespace is None or _FUNCTION_NAME.fullmatch(name)):
            return name
        digest = hashlib.sha256(encode_json(shape)).hexdigest()[:8]
        return f"{re.sub(r'[^a-zA-Z0-9_-]', '_', name)[-55:]}_{digest}"

    def _add(self, tool: ResponsesTool, given: Entry, namespace: ResponsesTool | None) -> None:
        own_name = tool.type if tool.type in BUILT_IN else tool.name or ""
        shape = ToolShape(tool.type, own_name, namespace.name if namespace else None)
        name, description, parameters = self.name_of(shape), tool.description, tool.parameters
        if tool.type == "custom":
            parameters = _object({"input": _TEXT | {"description": _describe_input(tool.format or {})}}, ["input"])
        elif built_in := BUILT_IN.get(tool.type):
            description = description or built_in.description
            parameters = parameters or _object(built_in.properties, built_in.required)
        if namespace and namespace.description:
            description = f"{description or ''}\n\nOne of the {namespace.name} tools: {namespace.description}".strip()
        extra = unknown_fields(given, tool) if tool.type == "function" else None
        self._gaps.pass_over(self.functions.get(name))  # a tool that is declared twice
        self.shapes[name], self.functions[name] = shape, Tool(name, description, parameters, tool.strict, extra)


def _runs_at_client(tool: Entry) -> bool:
    if tool["type"] == "tool_search":
        return tool.get("execution") == "client"
    place = tool.get("environment")
    return tool["type"] in BUILT_IN and (not isinstance(place, dict) or place.get("type") == "local")


def _object(properties: Entry, required: list[str]) -> Entry:
    return {"type": "object", "properties": properties, "required": required}


def _describe_input(form: Entry) -> str:
    if form.get("type") != "grammar":
        return "The tool's whole input, as plain text."
    grammar = f"{form.get('syntax')} grammar:\n{form.get('definition')}"
    return f"The tool's whole input, as plain text that matches this {grammar}"
