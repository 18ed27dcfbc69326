import json
from dataclasses import dataclass
from typing import NamedTuple

PROMPT_TOKENS, CACHED_TOKENS, OUTPUT_TOKENS = 20, 8, 7
SIGNATURE = "c2lnbmVk"


class Call(NamedTuple):
    name: str
    arguments: dict


@dataclass(frozen=True)
class Turn:
    text: tuple = ()
    reasoning: tuple = ()
    calls: tuple = ()


class Refused(Exception):
    pass


def require(condition, message):
    if not condition:
        raise Refused(message)


def require_only(entry, *names):
    require(set(entry) <= set(names), f"unknown fields {set(entry) - set(names)}")
    require(None not in entry.values(), "a field is null")


def encode(value):
    """With text as it is, so that a read can end inside a character."""
    return json.dumps(value, ensure_ascii=False).encode()


def halves(call):
    text = json.dumps(call.arguments, ensure_ascii=False)
    return text[: len(text) // 2], text[len(text) // 2 :]
