"""Structured output. Anthropic enforces only a part of JSON Schema, refuses the rest, and has no plain JSON mode."""

import re
from collections.abc import Callable
from typing import Any

from natterjack_protocols.framing import encode_json

JSON_INSTRUCTION = "Answer with one JSON object and nothing else: no other text, and no code fence."
_FORMATS = ("date-time", "time", "date", "duration", "email", "hostname", "uri", "ipv4", "ipv6", "uuid")
_KEPT = ("type", "$ref", "title", "description", "required", "enum", "const")
_OF_SCHEMAS = {"anyOf": "anyOf", "oneOf": "anyOf", "allOf": "allOf"}
_NAMING_SCHEMAS = ("properties", "$defs", "definitions")
_OPENING_FENCE = re.compile(r"\s*(```(json)?\s*)?")


def adapt_schema(schema: Any, described: set[str]) -> Any:
    """Objects are closed, and what can't be enforced is told in the description. `described` gets those keywords."""
    if not isinstance(schema, dict):
        return schema
    adapted: dict[str, Any] = {}
    told = {}
    for name, value in schema.items():
        if name in _NAMING_SCHEMAS and isinstance(value, dict):
            adapted[name] = {key: adapt_schema(inner, described) for key, inner in value.items()}
        elif name in _OF_SCHEMAS and isinstance(value, list):
            adapted[_OF_SCHEMAS[name]] = [adapt_schema(inner, described) for inner in value]
        elif name == "items" and isinstance(value, dict):
            adapted[name] = adapt_schema(value, described)
        elif name in _KEPT or (name == "format" and value in _FORMATS) or (name == "minItems" and value in (0, 1)):
            adapted[name] = value
        elif name != "$schema" and (name, value) != ("additionalProperties", False):
            told[name] = value
    kinds = schema.get("type")
    if "properties" in schema or "object" in (kinds if isinstance(kinds, list) else [kinds]):
        adapted["additionalProperties"] = False
        adapted.setdefault("properties", {})
    if told and "$ref" not in schema:
        described.update(told)
        note = ", ".join(f"{name}: {v if isinstance(v, str) else encode_json(v).decode()}" for name, v in told.items())
        adapted["description"] = "\n\n".join(filter(None, (str(schema.get("description") or ""), f"{{{note}}}")))
    return adapted


class Unfenced:
    """Takes off the code fence that a model may put round its JSON in spite of the instruction."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._held = ""
        self._is_fenced: bool | None = None

    def feed(self, text: str) -> None:
        text, self._held = self._held + text, ""
        if self._is_fenced is None:
            opening = _OPENING_FENCE.match(text)
            assert opening
            if opening.end() == len(text) or "```json".startswith(text.lstrip()):
                self._held = text
                return
            self._is_fenced, text = bool(opening[1]), text[opening.end() if opening[1] else 0 :]
        said = text.rstrip("` \n") if self._is_fenced else text
        self._held = text[len(said) :]
        self._write(said)

    def finish(self) -> None:
        if not (self._is_fenced and self._held.strip() == "```"):
            self._write(self._held)
        self._held = ""
