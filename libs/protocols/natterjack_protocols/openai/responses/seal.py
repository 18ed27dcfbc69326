"""A reasoning item's `encrypted_content`: what the provider wants back on the next turn, and which route that was.

The client keeps it, so no gateway has to. It is sealed so that nobody can use it to choose their own route.
"""

import base64

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from natterjack_contracts.errors import invalid

# Tells ours from a provider's own. It is outside base64's alphabet, which a decoder skips, so it may be absent.
SEALED = "~"


class Thought(msgspec.Struct, omit_defaults=True):
    model: str
    route: str
    text: str = ""
    signature: str | None = None
    redacted: str | None = None
    call_id: str | None = None  # the tool call that `signature` belongs to

    @property
    def is_signed(self) -> bool:
        return bool(self.signature or self.redacted)


def seal(thought: Thought, key: bytes) -> str:
    """SIV needs no nonce, so every gateway that replays a stream gives the same bytes."""
    return SEALED + base64.urlsafe_b64encode(AESSIV(key).encrypt(msgspec.msgpack.encode(thought), None)).decode()


def unseal(sealed: str, key: bytes, param: str) -> Thought:
    try:
        return msgspec.msgpack.decode(AESSIV(key).decrypt(base64.urlsafe_b64decode(sealed), None), type=Thought)
    except (ValueError, InvalidTag):
        raise invalid(param, "it was changed, or this server did not give it to this user.") from None
