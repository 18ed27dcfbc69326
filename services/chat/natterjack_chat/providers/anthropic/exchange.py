"""One exchange in Anthropic's protocol, whoever serves it."""

import re
from collections.abc import Awaitable, Callable
from typing import Any

from natterjack_chat.answer import Answer
from natterjack_chat.lessons import Lessons
from natterjack_contracts.chat import ChatRequest
from natterjack_protocols.anthropic.forward import forward_body
from natterjack_protocols.anthropic.read_reply import MessageReader
from natterjack_protocols.anthropic.relay import MessageRelay
from natterjack_protocols.anthropic.write_request import build_body, trim_prefill, wants_any_json
from natterjack_protocols.reading import ReplyReader
from natterjack_runtime.upstream import ProviderFailure

Body = dict[str, Any]
Send = Callable[[list[str]], Awaitable[None]]

_REFUSES_BETA = re.compile(r"invalid beta flag|anthropic.beta", re.I)
_CLOUD_NAMES = {"advanced-tool-use-2025-11-20": "tool-search-tool-2025-10-19"}
# What is tried next when a cloud refuses a beta and does not say which.
_USUAL_IN_CLOUDS = (
    *("interleaved-thinking", "context-1m", "context-management", "compact-", "computer-use", "effort-"),
    *("fine-grained-tool-streaming", "tool-search-tool", "tool-examples"),
)


def body_and_reader(request: ChatRequest, model: str, answer: Answer, *, stream: bool) -> tuple[Body, ReplyReader]:
    reader: ReplyReader
    if request.original:
        body, reader = forward_body(request, model, stream=stream), MessageRelay(MessageReader(answer))
        trim_prefill(body["messages"])
    else:
        body = build_body(request, model, stream=stream, warn=answer.warn)
        reader = MessageReader(answer, json_only=wants_any_json(request))
        answer.expect_repeat(trim_prefill(body["messages"]))
    body.pop("anthropic_beta", None)
    return body, reader


def betas_of(request: ChatRequest) -> list[str]:
    betas = (request.extra or {}).get("anthropic_beta") if request.dialect == "anthropic" else None
    return [name for name in betas if isinstance(name, str) and name.isprintable()] if isinstance(betas, list) else []


def usual_betas(request: ChatRequest) -> list[str]:
    """For counting tokens, which is not tried a second time."""
    return [name for name in _as_clouds_name_them(request) if name.startswith(_USUAL_IN_CLOUDS)]


def _as_clouds_name_them(request: ChatRequest) -> list[str]:
    return list(dict.fromkeys(_CLOUD_NAMES.get(name, name) for name in betas_of(request)))


class CloudBetas:
    """A cloud refuses a request with a beta that it lacks. Only those are left out, and remembered for that user."""

    def __init__(self, request: ChatRequest, model: str, lessons: Lessons, user_id: int = 0) -> None:
        self._asked = _as_clouds_name_them(request)
        self._lessons, self._about = lessons, ("betas", user_id, model, hash(tuple(self._asked)))
        known = lessons.get(self._about)
        self.names: list[str] = self._asked if known is None else known

    async def ask(self, body: Body, answer: Answer, send: Send) -> None:
        first, before = self.names, self._asked
        while True:
            if lost := ", ".join(name for name in before if name not in self.names):
                answer.warn(f"This model's provider may not take these betas, so they were left out: {lost[:300]}.")
            if "prompt-caching-scope" in lost:
                _unscope(body)
            try:
                await send(self.names)
                break
            except ProviderFailure as failure:
                said, before = failure.problem.message, self.names
                if not before or answer.output or failure.provider_status != 400 or not _REFUSES_BETA.search(said):
                    raise
                unnamed = [name for name in before if name not in said]
                usual = [name for name in before if name.startswith(_USUAL_IN_CLOUDS)]
                self.names = next(fewer for fewer in (unnamed, usual, []) if len(fewer) < len(before))
        if self.names is not first:
            self._lessons.learn(self._about, self.names)


def _unscope(body: Body) -> None:
    """Without its beta, a cache's `scope` is refused."""
    turns = (turn for turn in body["messages"] if isinstance(turn, dict))  # skimmed ones have no cache marks
    holders = (body.get("system"), body.get("tools"), *(turn["content"] for turn in turns))
    for block in (block for blocks in holders if isinstance(blocks, list) for block in blocks):
        if isinstance(block, dict) and isinstance(control := block.get("cache_control"), dict):
            control.pop("scope", None)
