"""QuantaGem's messages as a conversation for a model, with their stored files and the system prompt."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.messages import FilePart, Message, Part, Role, TextPart, text_message
from natterjack_gateway.pipeline.files import LARGEST_FILES_AT_ONCE, load_file
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_store.content.preferences import system_prompt_for
from natterjack_store.owned import RowId

MAX_FILES = 200
_PROTOCOLS = {"gemini": "gemini", "vertex": "gemini", "anthropic": "anthropic"}
_ROLES: dict[str, Role] = {"user": "user", "model": "assistant", "assistant": "assistant"}


class PromptText(Struct, tag="text"):
    text: str | None = None


class PromptPage(Struct, tag="scraped_url"):
    text: str | None = None


class PromptFile(Struct, tag="file", rename="camel"):
    object_name: str  # the stored file's own name and type count, whatever the part says
    file_name: str | None = None  # for a warning that it is gone


PromptParts = Annotated[list[PromptText | PromptPage | PromptFile], Meta(max_length=10_000)]


class PromptTurn(Struct):
    role: Literal["user", "model", "assistant"]
    parts: PromptParts


class Conversation(Struct, rename="camel", kw_only=True):
    history: Annotated[list[PromptTurn], Meta(max_length=100_000)] | None = None
    model: str | None = None
    system_prompt: str | None = None
    chat_session_id: RowId | None = None
    project_id: RowId | None = None


def model_name(pipeline: Pipeline, given: str | None) -> str:
    """/api/models writes `models/NAME`, as Gemini does."""
    fleet, name = pipeline.gateway.jobs.fleet, given or ""
    return name if name in fleet.models or name in fleet.aliases else name.removeprefix("models/")


def protocol_of(model: ModelInfo) -> str:
    """The app knows three, and hides a model of any other."""
    return _PROTOCOLS.get(model.kind, "openai")


async def load_messages(
    pipeline: Pipeline, conversation: Conversation, turns: list[PromptTurn], warnings: list[str] | None = None
) -> list[Message]:
    """The system prompt that applies, then each turn that is not empty. A missing file adds to `warnings`."""
    chat_id, project_id = (given or None for given in (conversation.chat_session_id, conversation.project_id))
    prompt = await pipeline.gateway.database.read(
        system_prompt_for, pipeline.principal.user_id, conversation.system_prompt, chat_id, project_id
    )
    messages = [text_message("system", prompt)] if prompt else []
    files = _Files(pipeline, [] if warnings is None else warnings)
    for turn in turns:
        parts: list[Part] = []
        for part in turn.parts:
            if isinstance(part, PromptFile):
                parts.append(await files.load(part))
            elif part.text:
                parts.append(TextPart(part.text))
        if parts:
            messages.append(Message(_ROLES[turn.role], parts))
    return messages


class _Files:
    def __init__(self, pipeline: Pipeline, warnings: list[str]) -> None:
        self._pipeline = pipeline
        self._warnings = warnings
        self._megabytes = LARGEST_FILES_AT_ONCE * pipeline.gateway.settings.files.max_megabytes
        self._count = self._size = 0

    async def load(self, part: PromptFile) -> FilePart | TextPart:
        file = await self._find(part)
        self._count += 1
        self._size += len(file.data) if isinstance(file, FilePart) else 0
        if self._count > MAX_FILES or self._size > self._megabytes << 20:
            message = f"A conversation may have {MAX_FILES} files, of {self._megabytes} MB together."
            raise Failure(Code.TOO_LARGE, message)
        return file

    async def _find(self, part: PromptFile) -> FilePart | TextPart:
        """The model is told of a missing file too, so that it does not make up its content."""
        try:
            return await load_file(self._pipeline, part.object_name)
        except Failure as failure:
            if failure.problem.code != Code.NOT_FOUND:
                raise
        warning = f"The attached file '{(part.file_name or part.object_name)[:200]}' was not found, and is left out."
        self._warnings.append(warning)
        return TextPart(f"[{warning}]")
