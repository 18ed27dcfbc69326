"""An agent sends its whole conversation on every turn, and nearly all of it is plain. That part is checked against
a strict shape in one call, and then travels to the provider as bytes. Only the opening and the last turns are read.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import Failure
from natterjack_contracts.messages import attachments_in
from natterjack_contracts.original import Skimmed
from natterjack_protocols.fields import MAX_MESSAGES
from natterjack_protocols.forwarding import Entry
from natterjack_protocols.framing import encode_json
from natterjack_protocols.options import MAX_TOOLS
from natterjack_protocols.outlines import LEAST_BYTES
from natterjack_protocols.plain_turns import TURNS, are_plain

Read = TypeVar("Read", bound=tuple[Any, ChatRequest] | tuple[Any, ChatRequest, Any])
LAST_TURNS = 4  # agents put their cache marks on these


def skim(given: Entry, protocol: str, read: Callable[[Entry], Read]) -> Read | None:
    """What `read` gives, whose second item is then an outline of the request. None when all of it must be read."""
    field = TURNS[protocol].field
    turns = given.get(field)
    if (
        type(turns) is not list
        or len(turns) > MAX_MESSAGES
        or not 0 < (first := _opening(turns)) < len(turns) - LAST_TURNS
    ):
        return None
    # One turn more, so that what follows the skipped turns is never all left out.
    if not are_plain(turns[first : 1 - LAST_TURNS], protocol):
        return None
    if len(skipped := encode_json(turns[first:-LAST_TURNS])) < LEAST_BYTES:
        return None
    try:
        result = read({field: None} | given | {field: turns[:first] + turns[-LAST_TURNS:]})
    except Failure:
        return None  # the whole reading names the right place
    request, opening = result[1], encode_json({field: turns[:first]})[:-2]
    original = request.original
    assert original
    if original.obstacle or original.foreign_ids or original.has_sealed_items or attachments_in(request.messages):
        return None
    if not original.body.startswith(opening) or _may_defer_tools(given, result):
        return None
    start, size = len(opening), len(skipped) - 1
    original.body = b"".join([opening, b",", memoryview(skipped)[1:-1], memoryview(original.body)[start:]])
    original.skimmed = Skimmed(field, first, start, start + size)
    original.unread_bytes += size
    request.is_outline = True
    return result


def _may_defer_tools(given: Entry, result: tuple[Any, ...]) -> bool:
    """Past the limit, a deferred tool is offered, and must be paid for, when any turn names it."""
    tools = result[2].toolbox.functions if len(result) > 2 else given.get("tools") or ()
    return len(tools) > MAX_TOOLS


def _opening(turns: list[Any]) -> int:
    """How many turns there are up to the user's first. 0 when anything but instructions comes before that."""
    for count, turn in enumerate(turns, 1):
        role = turn.get("role") if type(turn) is dict else None
        if role not in ("system", "developer"):
            return count if role == "user" else 0
    return 0
