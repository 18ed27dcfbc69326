"""A stored chat as a request for a model."""

from natterjack_contracts.chat import ChatRequest, Notice
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.messages import Message, Part, TextPart, text_message
from natterjack_gateway.pipeline.chat import PreparedChat, prepare_chat
from natterjack_gateway.pipeline.files import LARGEST_FILES_AT_ONCE, load_file
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.retrieval.projects import condense, documents_among
from natterjack_store.content.answers import Asking
from natterjack_store.content.messages import text_of


async def prepare_answer(pipeline: Pipeline, asking: Asking, model: str, search: bool) -> PreparedChat:
    """When the files are too many, the newest come first. A warning names each that is left out."""
    files, chat = _Files(pipeline), asking.chat
    kept_for_project = 1 if asking.project_files else 0  # they can be joined into one attachment
    files.room -= kept_for_project
    messages = []
    for row in reversed(asking.history):
        named = (part for part in row.parts if part["type"] == "file")
        parts = [await files.load(part["objectName"], part.get("fileName") or part["objectName"]) for part in named]
        if text := text_of(row.parts):
            parts.append(TextPart(text))
        if parts:  # providers refuse an empty message
            messages.append(Message("user" if row.role == "user" else "assistant", parts))
    messages.reverse()
    files.room += kept_for_project
    request = ChatRequest(
        model,
        [text_message("system", asking.system_prompt), *messages] if asking.system_prompt else messages,
        max_tokens=chat.max_tokens,
        temperature=chat.temperature,
        top_p=chat.top_p,
        reasoning_effort=chat.reasoning_effort,
        lenient=True,
    )
    shared, condensed = asking.project_files, None
    if shared:
        info = pipeline.model("chat", model)
        documents = documents_among(shared, info)
        if condensed := await condense(pipeline, request, info, documents, files.room):
            condensed.add_to(request)
            files.room -= 1
            shared = [file for file in shared if file not in documents]
    if first := next((message for message in messages if message.role == "user"), None):
        first.parts[:0] = [await files.load(file.id, file.name) for file in shared]
    prepared = await prepare_chat(pipeline, request, search=search)
    prepared.preface[:0] = files.warnings
    prepared.preface += condensed.events if condensed else []  # behind a web search's sources, which have numbers
    return prepared


class _Files:
    def __init__(self, pipeline: Pipeline) -> None:
        self.warnings: list[Notice] = []
        self._pipeline = pipeline
        self._megabytes = LARGEST_FILES_AT_ONCE * pipeline.gateway.settings.files.max_megabytes
        self._most = pipeline.gateway.settings.conversion.max_attachments
        self._size = 0
        self.room = self._most

    async def load(self, reference: str | int, name: str) -> Part:
        if self.room > 0 and self._size <= self._megabytes << 20:
            try:
                file = await load_file(self._pipeline, reference)
            except Failure as failure:
                if failure.problem.code != Code.NOT_FOUND:
                    raise
                return self._leave_out(name, "it is no longer stored")
            self.room -= 1
            self._size += len(file.data)
            if self._size <= self._megabytes << 20:
                return file
        return self._leave_out(name, f"a model is sent at most {self._most} files, of {self._megabytes} MB together")

    def _leave_out(self, name: str, why: str) -> Part:
        self.warnings.append(Notice(f"The file '{name}' was left out: {why}."))
        return TextPart(f"[{self.warnings[-1].text}]")
