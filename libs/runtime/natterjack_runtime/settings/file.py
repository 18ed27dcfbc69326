"""Reads the settings file, whichever editor saved it."""

import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from natterjack_runtime.settings.section import StartError

_NAMED_HEADER = re.compile(r"\s*\[\s*(providers|models)\.([^\]\"']+?)\s*\]")


def read_file(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise StartError(f"Can't read the settings file {path}: {error.strerror}.") from None
    try:
        return _parse(path, data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except UnicodeDecodeError:
        raw = _parse(path, data.decode("cp1252", "replace"))
    # A file does not say which code page it is in. That matters only outside its comments.
    if not repr(raw).isascii():
        advice = "If it is in another code page, save it as UTF-8."
        print(f"Warning: {path} is not UTF-8, and was read as Windows-1252. {advice}", file=sys.stderr)
    return raw


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        raise StartError(f"The settings file {path} is not valid TOML: {error}.{_advice_on(line)}") from None


def _advice_on(line: str) -> str:
    """It never repeats a value, which may be a secret."""
    if (header := _NAMED_HEADER.match(line)) and not re.fullmatch(r"[\w-]+", header[2], re.ASCII):
        return f' Quote this name: [{header[1]}."{header[2]}"].'
    if unquoted := re.match(r"\s*(\w+)\s*=\s*\[?\s*[A-Za-z$“”‘’]", line):
        return f' Text needs plain quotes: {unquoted[1]} = "...".'
    return ""
