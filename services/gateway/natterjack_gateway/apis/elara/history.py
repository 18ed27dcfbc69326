"""Joins a request's messages to its stored conversation. A client may send all of them, or only what is new."""

from collections.abc import Sequence

from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.messages import Message, Part, TextPart
from natterjack_gateway.apis.elara.conversations import role_of
from natterjack_gateway.pipeline.files import load_file
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_store.content.messages import files_of, text_of
from natterjack_store.tables.chats import ChatMessage

LEFT_OUT = "[A file that was attached here is left out, as the conversation's files are too large together.]"


def merge(stored: Sequence[ChatMessage], sent: list[ChatMessage]) -> tuple[list[ChatMessage], list[ChatMessage]]:
    """What comes before the new messages, and the new messages."""
    answers = [at for at, message in enumerate(sent[:-1]) if message.role == "model"]
    if not (stored and answers):
        return list(stored), sent
    # The client's own history counts, though it may be cut or edited. The stored twin of a message has its files.
    twins = {_gist(message): message for message in stored}
    repeats_all = len(sent) > len(stored) and all(_gist(a) == _gist(b) for a, b in zip(stored, sent, strict=False))
    if repeats_all:
        return list(stored), sent[len(stored) :]
    return [twins.get(_gist(message), message) for message in sent[: answers[-1] + 1]], sent[answers[-1] + 1 :]


async def with_files(pipeline: Pipeline, earlier: list[ChatMessage], new: list[ChatMessage]) -> list[Message]:
    """Reads the files from the newest message back, up to twice the size of the largest file."""
    megabytes = 2 * pipeline.gateway.settings.files.max_megabytes
    room = megabytes << 20
    messages = []
    for age, row in enumerate(reversed([*earlier, *new])):
        parts: list[Part] = []
        for name in files_of(row.parts):
            if room >= 0:
                file = await load_file(pipeline, name)
                room -= len(file.data)
            if room < 0 and age < len(new):
                raise Failure(Code.TOO_LARGE, f"The files are larger than {megabytes} MB together.")
            parts.append(file if room >= 0 else TextPart(LEFT_OUT))
        if text := text_of(row.parts):
            parts.append(TextPart(text))
        if parts:  # providers refuse an empty message
            messages.append(Message(role_of(row), parts))
    return messages[::-1]


def _gist(message: ChatMessage) -> tuple[str, str]:
    return message.role, text_of(message.parts).strip()
