"""Encrypted reasoning opens only with the account that made it. For a model with several providers, it names that."""

import hashlib
import re
from functools import lru_cache
from typing import NamedTuple

_MARK = "natterjack:"
_PINNED = re.compile(rb"natterjack:([0-9a-f]{8}):")


class Account(NamedTuple):
    tag: str = ""
    has_rivals: bool = False  # another provider may get the next turn

    @classmethod
    @lru_cache(maxsize=1024)
    def of(cls, provider: str, *, has_rivals: bool = False) -> "Account":
        return cls(hashlib.sha256(provider.encode()).hexdigest()[:8], has_rivals)

    def pin(self, encrypted: str) -> str:
        return f"{_MARK}{self.tag}:{encrypted}" if self.has_rivals else encrypted

    def unpin(self, encrypted: str) -> str | None:
        """None when it is another account's."""
        if not encrypted.startswith(_MARK):
            return encrypted
        tag, _, rest = encrypted.removeprefix(_MARK).partition(":")
        return rest if tag == self.tag else None


def last_pin(body: bytes) -> str | None:
    """The tag of the account that reasoned last in a conversation."""
    found = _PINNED.match(body, max(body.rfind(_MARK.encode()), 0))
    return found[1].decode() if found else None
