from typing import Literal

from msgspec import Struct


class Finding(Struct):
    check: str
    state: Literal["ok", "warn", "fail"]
    detail: str
    fix: str | None = None
