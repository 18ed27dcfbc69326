"""The rounds of a chat with hosted tools. They share one `max_tokens` and one bill."""

import time

from msgspec.structs import replace

from natterjack_bus import Job
from natterjack_chat.catalog import Catalog
from natterjack_chat.complete import complete
from natterjack_chat.hosted.citing import Sources
from natterjack_chat.hosted.searches import SearchClient, Searches
from natterjack_chat.hosted.steps import step_of
from natterjack_chat.routes.routing import Router
from natterjack_contracts.chat import (
    ChatEvent,
    ChatRequest,
    ChatResult,
    Notice,
    Routed,
    Searched,
    Searching,
    Text,
    ToolArguments,
    ToolCall,
    ToolSignature,
)
from natterjack_contracts.errors import Failure, invalid
from natterjack_contracts.hosted import QUERY_CHARACTERS, Hosted, WebSearch
from natterjack_contracts.messages import Message, TextPart, ToolCallPart, ToolChoice, ToolResultPart
from natterjack_contracts.usage import Charge
from natterjack_protocols.answer import Answer
from natterjack_protocols.call_order import parse_arguments


async def complete_with_searches(
    catalog: Catalog, router: Router, client: SearchClient, job: Job[ChatEvent], request: ChatRequest
) -> ChatResult:
    if request.hosted is None:
        return await complete(catalog, router, job, request)
    return await _Loop(Searches(catalog, router, client, job), request.hosted).run(request)


class _Loop:
    def __init__(self, searches: Searches, hosted: Hosted) -> None:
        self._searches = searches
        self._job = searches.job
        self._hosted = hosted
        self._sources = Sources()
        self._left = hosted.most_searches
        self._told: list[Routed | Notice] = []
        self._web_searches = 0
        self._round = Answer("", "", 0)
        self._client_calls: dict[int, int] = {}  # from the model's index to the client's

    async def run(self, request: ChatRequest) -> ChatResult:
        began, searches = time.monotonic(), self._searches
        while True:
            self._round = Answer("", "", 0)
            with step_of(self._job, self._pass_on) as step:
                result = await complete(searches.catalog, searches.router, step, request)
            # When it also calls the client's tools, the results would reach nobody. It asks again in its next turn.
            if result.finish_reason != "tool_calls" or self._client_calls:
                break
            if not self._left:
                await self._pass_on(Notice("The model wanted more searches than one answer may have."))
                result.finish_reason = "stop"
                break
            if request.max_tokens and result.usage.output_tokens >= request.max_tokens:
                result.finish_reason = "length"
                break
            request = replace(
                request,
                messages=[*request.messages, *await self._search()],
                max_tokens=request.max_tokens and request.max_tokens - result.usage.output_tokens,
                route=result.route,  # only it can read its own signatures
                tool_choice=None if self._left or self._offers_others(request) else ToolChoice("none"),
            )
            if not self._left and self._offers_others(request):
                request.tools = [tool for tool in request.tools or () if tool.name not in self._hosted.tools]
        charge = self._job.charge or Charge()
        seconds = time.monotonic() - began
        return replace(result, usage=charge.usage, cost=charge.cost, seconds=seconds, web_searches=self._web_searches)

    def _offers_others(self, request: ChatRequest) -> bool:
        return any(tool.name not in self._hosted.tools for tool in request.tools or ())

    async def _pass_on(self, event: ChatEvent) -> None:
        self._round.add(event)
        if isinstance(event, Text):
            for piece in self._sources.cite(event.text):
                await self._job.emit(piece)
        elif isinstance(event, ToolCall | ToolArguments | ToolSignature):
            if isinstance(event, ToolCall) and event.name not in self._hosted.tools:
                self._client_calls[event.index] = len(self._client_calls)
            if event.index in self._client_calls:
                await self._job.emit(replace(event, index=self._client_calls[event.index]))
        elif not isinstance(event, Routed | Notice):
            await self._job.emit(event)
        elif event not in self._told and not (self._told and isinstance(event, Routed)):  # each round repeats them
            self._told.append(event)
            await self._job.emit(event)

    async def _search(self) -> list[Message]:
        """The model's turn and its results. Calls beyond the limit are left out of both."""
        turn, results = Message("assistant", []), Message("tool", [])
        for block in self._round.blocks:
            if not isinstance(block, ToolCallPart):
                turn.parts.append(block)
            elif self._left:
                self._left -= 1
                turn.parts.append(block)
                results.parts.append(await self._answer(block))
        return [turn, results]

    async def _answer(self, call: ToolCallPart) -> ToolResultPart:
        tool, asked = self._hosted.tools[call.name], (parse_arguments(call.arguments) or {}).get("query")
        query = asked.strip()[:QUERY_CHARACTERS] if isinstance(asked, str) else ""
        await self._job.emit(Searching(isinstance(tool, WebSearch), query))
        try:
            if not query:
                raise invalid("query", "the model gave none.")
            text, findings = self._sources.quote(await self._searches.find(tool, query), self._hosted.result_bytes)
        except Failure as failure:
            reason = f"The search failed. {failure.problem.message[:200]}"
            await self._job.emit(Searched([], reason))
            await self._pass_on(Notice(reason))
            return ToolResultPart(call.id, [TextPart(reason)], is_error=True)
        self._web_searches += isinstance(tool, WebSearch)
        await self._job.emit(Searched(findings))
        return ToolResultPart(call.id, [TextPart(text)])
