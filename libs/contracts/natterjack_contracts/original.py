"""A chat request as its client wrote it. A provider of the same protocol gets this, and any other a translation."""

from functools import cached_property
from typing import Any

from msgspec import Struct, field
from msgspec.json import decode

from natterjack_contracts.errors import Problem
from natterjack_contracts.messages import FilePart, ImagePart, TextPart

CHAT, RESPONSES, MESSAGES = "chat", "responses", "messages"
COMPLETIONS = "completions"


class Continuation(Struct):
    """The provider behind `route` has stored the first `items` of the input, as its response `response_id`."""

    route: str
    response_id: str
    items: int


class Skimmed(Struct):
    """Plain turns that nobody has read. They stand in the list `field`, after its first `after` turns."""

    field: str
    after: int
    start: int  # in the body, of the comma before them
    end: int


class Original(Struct, omit_defaults=True, dict=True):
    protocol: str
    body: bytes  # JSON
    action: str = ""  # a path below the protocol's own, such as "compact"

    # What a translation loses.
    obstacle: Problem | None = None  # why it would change the answer's meaning
    left_out: list[str] = field(default_factory=list)  # warnings
    unread_bytes: int = 0  # of the parts of `body` that the ChatRequest does not hold
    has_sealed_items: bool = False  # only the gateway can read them, and `body` is without them

    # What must be changed in `body`.
    replaced: list[TextPart | ImagePart | FilePart] = field(default_factory=list)  # each at its own `at`
    options: dict[str, Any] = field(default_factory=dict)  # by their names in the ChatRequest; None removes one
    continuation: Continuation | None = None

    # Ids of things stored at a provider that this user was not given, each with the field that holds it.
    foreign_ids: dict[str, str] = field(default_factory=dict)

    skimmed: Skimmed | None = None

    @cached_property
    def fields(self) -> dict[str, Any]:
        """Of `read_part`, not to be changed. Whoever has them parsed already may set them."""
        return decode(self.read_part(), type=dict[str, Any])

    def read_part(self) -> bytes:
        """The body less its skimmed turns, which is JSON too."""
        return self.body[: self.skimmed.start] + self.body[self.skimmed.end :] if self.skimmed else self.body
