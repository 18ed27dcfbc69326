"""Patterns for models' names. A `*` stands for any text, and a pattern in parentheses passes the whole name on."""

import re
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")

MAX_NAME_LENGTH = 200
# A matched name is a client's text, and may become part of a provider's URL.
_SEGMENT = r"[A-Za-z0-9_@~][A-Za-z0-9_@~.:+=-]*"
_NAME = re.compile(rf"{_SEGMENT}(/{_SEGMENT})*")


def is_plain(name: str) -> bool:
    return len(name) <= MAX_NAME_LENGTH and _NAME.fullmatch(name) is not None


def passes_whole(pattern: str) -> bool:
    return pattern.startswith("(") and pattern.endswith(")")


def bare(pattern: str) -> str:
    return pattern[1:-1] if passes_whole(pattern) else pattern


def parts_of(name: str, pattern: str) -> list[str] | None:
    """What the pattern passes on, or None when it does not match. An earlier `*` takes as much as it can."""
    first, *others = bare(pattern).split("*")
    if not others:
        return None if name != first else [name] if passes_whole(pattern) else []
    *middle, last = others
    end = len(name) - len(last)
    if end < len(first) or not (name.startswith(first) and name.endswith(last)):
        return None
    parts = []
    for text in reversed(middle):
        if (at := name.rfind(text, len(first), end)) < 0:
            return None
        parts.append(name[at + len(text) : end])
        end = at
    return [name] if passes_whole(pattern) else [name[len(first) : end], *reversed(parts)]


def filled(template: str, parts: list[str]) -> str:
    first, *others = template.split("*")
    return first + "".join(part + text for part, text in zip(parts, others, strict=False))


def best_match(name: str, candidates: Iterable[tuple[str, T]]) -> tuple[T, list[str]] | None:
    """Of the patterns that match, the longest wins, and then the first. As in LiteLLM, a `*` counts as four."""
    if not is_plain(name):
        return None
    ordered = sorted(candidates, key=lambda candidate: -len(bare(candidate[0]).replace("*", "****")))
    return next(((each, parts) for pattern, each in ordered if (parts := parts_of(name, pattern)) is not None), None)


class AllowedModels(frozenset[str]):
    """The names that are on each of several lists, which may hold patterns."""

    def __init__(self, first: Iterable[str], *others: Iterable[str]) -> None:
        self._lists = [(frozenset(names), [name for name in names if "*" in name]) for names in (first, *others)]

    def __new__(cls, first: Iterable[str], *others: Iterable[str]) -> "AllowedModels":
        return super().__new__(cls, frozenset(first).intersection(*others))

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or all(
            name in names or any(parts_of(str(name), pattern) is not None for pattern in patterns)
            for names, patterns in self._lists
        )
