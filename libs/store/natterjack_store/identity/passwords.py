"""Argon2id hashes. Each takes tens of milliseconds, so call these off the event loop."""

import unicodedata
from functools import cache
from typing import Annotated

import argon2
from msgspec import Meta, Struct

MAX_PASSWORD_LENGTH = 1024
NewPassword = Annotated[str, Meta(min_length=8, max_length=MAX_PASSWORD_LENGTH)]

_hasher = argon2.PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)  # as OWASP advises


class PasswordReset(Struct, forbid_unknown_fields=True):
    password: NewPassword


def hash_password(password: str) -> str:
    return _hasher.hash(_as_typed_anywhere(password))


def password_matches(password_hash: str | None, password: str) -> bool:
    """Takes as long for an account that does not exist, so that timing does not tell."""
    try:
        _hasher.verify(password_hash or _decoy(), _as_typed_anywhere(password))
    except argon2.exceptions.VerificationError:
        return False
    return password_hash is not None


@cache
def _decoy() -> str:
    return _hasher.hash("")


def _as_typed_anywhere(password: str) -> str:
    """Keyboards differ in how they compose an accented letter."""
    return unicodedata.normalize("NFKC", password)
