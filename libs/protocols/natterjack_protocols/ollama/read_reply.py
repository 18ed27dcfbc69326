"""An /api/chat reply, streamed or whole, as events."""

from typing import Any

import msgspec
from msgspec import Struct

from natterjack_contracts.chat import Reasoning
from natterjack_contracts.usage import Usage
from natterjack_protocols.draft import Draft
from natterjack_protocols.framing import JsonLineSplitter
from natterjack_protocols.openai.chat.read_calls import CallDelta
from natterjack_protocols.reading import ErrorInReply, ReplyReader
from natterjack_protocols.think_tags import ThinkTags


class Delta(Struct, gc=False):
    content: str | None = None
    thinking: str | None = None
    tool_calls: list[CallDelta] | None = None


class Line(Struct, gc=False):
    message: Delta | None = None
    done: bool = False
    done_reason: str | None = None
    prompt_eval_count: int | None = None
    eval_count: int | None = None
    error: Any = None


decode_line = msgspec.json.Decoder(Line).decode


class LineReader(ReplyReader):
    splitter = JsonLineSplitter

    def __init__(self, answer: Draft, *, think_tags: bool = True) -> None:
        super().__init__(answer)
        self._text = ThinkTags(answer, enabled=think_tags)

    def read_event(self, data: bytes) -> None:
        if self.over:
            return
        answer, line = self.answer, decode_line(data)
        if line.error:
            raise ErrorInReply(data)
        if delta := line.message:
            if delta.thinking:
                answer.add(Reasoning(delta.thinking))
            if delta.content:
                self._text.feed(delta.content)
            for call in delta.tool_calls or ():
                self._text.finish()
                answer.whole_call(call.id, call.name, call.arguments)
        if line.done:
            self.whole = self.over = True
            answer.finish_reason = "length" if line.done_reason == "length" else "stop"
            answer.usage = Usage(line.prompt_eval_count or 0, line.eval_count or 0)

    def finish(self) -> None:
        self._text.finish()
