"""The turns of a conversation that need nobody's attention, in each protocol.

A plain turn is valid, holds no attachment, id, cache mark or signature of ours, and reaches a provider of its own
protocol unchanged. These shapes are stricter than the readers' and the forwarders' rules, and never looser: any
other turn is simply read in full.
"""

from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Meta, Struct, ValidationError, convert

from natterjack_contracts.original import CHAT, MESSAGES, RESPONSES

# The longest and most varied call id that a plain turn can hold.
ODDEST_CALL_ID = "aZ0_-" * 8

_Some = Annotated[str, Meta(min_length=1)]
_CallId = Annotated[str, Meta(pattern=r"\A(?!srvtoolu_)[a-zA-Z0-9_-]{1,40}\Z")]
_ProvidersItemId = Annotated[str, Meta(pattern=r"\A[a-z]+_[0-9a-zA-Z-]+\Z")]  # or a client's; ours has two _
_AT_LEAST_ONE = Meta(min_length=1)


class _Strict(Struct, forbid_unknown_fields=True, gc=False):
    pass


class _Text(_Strict, tag="text"):
    text: _Some


class _TextOnly(_Strict):
    """For a list with no other kind of part, where a tag could be left out."""

    type: Literal["text"]
    text: _Some


_Texts = Annotated[list[_TextOnly], _AT_LEAST_ONE]


class _Function(_Strict):
    name: _Some
    arguments: _Some


class _Call(_Strict):
    id: _CallId
    type: Literal["function"]
    function: _Function


class _ChatQuestion(_Strict, tag_field="role", tag="user"):
    content: str | _Texts


class _ChatAnswer(_Strict, tag_field="role", tag="assistant"):
    content: str | _Texts | None = None
    tool_calls: Annotated[list[_Call], _AT_LEAST_ONE] = []

    def __post_init__(self) -> None:
        if not (self.content or self.tool_calls):
            raise ValueError("An empty turn is left out.")


class _ChatResult(_Strict, tag_field="role", tag="tool"):
    tool_call_id: _CallId
    content: str | _Texts


class _Thinking(_Strict, tag="thinking"):
    thinking: str
    signature: Annotated[str, Meta(pattern=r"\A[a-zA-Z0-9+/]{16}")]  # another provider's begins with its name and ":"


class _Caller(_Strict):
    type: Literal["direct"]


class _ToolUse(_Strict, tag="tool_use"):
    id: _CallId
    name: str
    input: dict[Any, Any]
    caller: _Caller | None = None


class _ToolResult(_Strict, tag="tool_result"):
    tool_use_id: _CallId
    content: str | _Texts = ""
    is_error: bool = False


class _MessagesQuestion(_Strict, tag_field="role", tag="user"):
    content: _Some | Annotated[list[_Text | _ToolResult], _AT_LEAST_ONE]


class _MessagesAnswer(_Strict, tag_field="role", tag="assistant"):
    content: _Some | Annotated[list[_Text | _Thinking | _ToolUse], _AT_LEAST_ONE]


class _MessagesReminder(_Strict, tag_field="role", tag="system"):
    content: _Some | _Texts


class _ItemText(_Strict):
    type: Literal["input_text", "output_text"]
    text: str
    annotations: tuple[()] = ()
    logprobs: tuple[()] = ()


class _ThoughtText(_Strict):
    type: Literal["summary_text", "reasoning_text"]
    text: str


class _Item(_Strict, kw_only=True):
    id: _ProvidersItemId = ""
    status: Literal["completed"] | None = None


class _MessageItem(_Item, tag="message"):
    role: Literal["system", "developer", "user", "assistant"]
    content: _Some | Annotated[list[_ItemText], _AT_LEAST_ONE]
    phase: str | None = None


class _FunctionCallItem(_Item, tag="function_call"):
    call_id: _Some
    name: _Some
    arguments: str
    namespace: str | None = None


class _CustomCallItem(_Item, tag="custom_tool_call"):
    call_id: _Some
    name: _Some
    input: str
    namespace: str | None = None


class _OutputItem(_Item, tag="function_call_output"):
    call_id: _Some
    output: str | list[_ItemText]


class _CustomOutputItem(_OutputItem, tag="custom_tool_call_output"):
    pass


class _ReasoningItem(_Item, tag="reasoning"):
    encrypted_content: Annotated[str, Meta(pattern=r"\AgAAAAA")]  # as OpenAI's own begins
    summary: list[_ThoughtText] = []
    content: list[_ThoughtText] | None = None


class Turns(NamedTuple):
    field: str  # of the body
    plain: Any  # the type of a list of plain turns


_Items = _MessageItem | _FunctionCallItem | _CustomCallItem | _OutputItem | _CustomOutputItem | _ReasoningItem
TURNS = {
    CHAT: Turns("messages", list[_ChatQuestion | _ChatAnswer | _ChatResult]),
    MESSAGES: Turns("messages", list[_MessagesQuestion | _MessagesAnswer | _MessagesReminder]),
    RESPONSES: Turns("input", list[_Items]),
}


def are_plain(turns: list[Any], protocol: str) -> bool:
    if _fit(turns, protocol):
        return True
    # Many clients leave a message's type out, and msgspec has no default for a tag.
    return protocol == RESPONSES and _fit([{"type": "message"} | t if type(t) is dict else t for t in turns], protocol)


def _fit(turns: list[Any], protocol: str) -> bool:
    try:
        convert(turns, TURNS[protocol].plain)
    except ValidationError:
        return False
    return True
