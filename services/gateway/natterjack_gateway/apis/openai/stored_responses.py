"""One user's stored responses, and the requests that refer to them."""

import contextlib
import hashlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import msgspec

from natterjack_bus import JournalRun
from natterjack_contracts.chat import ChatEvent, ChatResult
from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_contracts.original import Continuation
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import follow_chat
from natterjack_gateway.pipeline.provider_ids import note_given_ids
from natterjack_gateway.pipeline.shelves import shelf_of
from natterjack_protocols.costly import cost_field
from natterjack_protocols.framing import encode_json
from natterjack_protocols.openai.responses.forward import bare_references
from natterjack_protocols.openai.responses.read_input import as_items, kind_of
from natterjack_protocols.openai.responses.write_reply import ID_PREFIX, ResponseEvents
from natterjack_runtime.logs import log

Entry = dict[str, Any]
BackgroundRun = JournalRun[ChatEvent, ChatResult]
MAX_REFERENCES = 10_000
LARGEST_SHARE = 4  # one response may take a quarter of the room


class Stored(msgspec.Struct):
    input: list[Entry]  # the whole conversation before it, so that it needs no earlier response
    response: Entry | None = None  # None while it runs in the background
    route: str = ""
    provider_id: str | None = None  # when the provider has stored it too


class Recalled(NamedTuple):
    body: Entry  # with the stored items in place of their references
    own_ids: set[str]
    continuation: Continuation | None


class StoredResponses:
    def __init__(self, call: Call) -> None:
        self._call = call
        self._shelf = shelf_of(call.gateway)
        self._user_id = call.principal.user_id

    @property
    def is_on(self) -> bool:
        return self._shelf is not None

    async def recall(self, given: Entry) -> Recalled:
        """What is not found stays as it is, as the provider's `shared_ids` may allow it."""
        items, previous_id, continuation = given.get("input") or [], given.get("previous_response_id"), None
        if not (isinstance(items, str) or (isinstance(items, list) and all(type(item) is dict for item in items))):
            return Recalled(given, set(), None)  # reading the body will name the fault
        if isinstance(previous_id, str) and (previous := await self.load(previous_id)):
            if previous.response is None:
                raise invalid("previous_response_id", "that response has not ended yet.")
            earlier = previous.input + previous.response["output"]
            items = earlier + as_items(items)
            given = {name: value for name, value in given.items() if name != "previous_response_id"} | {"input": items}
            if previous.provider_id:
                continuation = Continuation(previous.route, previous.provider_id, len(earlier))
        if isinstance(items, str) or not (wanted := bare_references(items)):
            return Recalled(given, set(), continuation)
        if len(wanted) > MAX_REFERENCES:
            raise invalid("input", f"it may refer to {MAX_REFERENCES:,} stored items.")
        found = {one: msgspec.json.decode(value) for one, value in (await self._get("item", wanted)).items()}
        items = [found.get(str(item["id"]), item) if _is_reference(item) else item for item in items]
        return Recalled(given | {"input": items}, set(found), continuation)

    async def keep(self, items: list[Entry], renderer: ResponseEvents, *, has_ended: bool = True) -> bool:
        """A failure to store it does not spoil an answer that was paid for."""
        assert self._shelf
        response = renderer.response()
        stored = Stored(items, response if has_ended else None, renderer.route, renderer.provider_id)
        values = {_key("response", response["id"]): encode_json(stored)}
        values |= {_key("item", item["id"]): encode_json(item) for item in response["output"] if item.get("id")}
        code = Code.TOO_LARGE.value
        if sum(map(len, values.values())) * LARGEST_SHARE <= self._call.gateway.settings.responses.megabytes << 20:
            try:
                await self._shelf.put(self._user_id, values)
                return True
            except Failure as failure:
                code = failure.problem.code
        log.warning("response.not_stored", code=code)
        return False

    async def load(self, response_id: str) -> Stored | None:
        if (stored := await self._load(response_id)) is None or stored.response is not None:
            return stored
        with contextlib.suppress(Failure):  # it may have ended a moment ago, or since its gateway died
            run, renderer, _ = await self.follow(response_id)
            with run:
                response = as_it_stands(run, renderer, await run.so_far())
            if run.ending:
                await self._keep_ended(run, renderer, stored.input)
                return Stored(stored.input, response, renderer.route, renderer.provider_id)
        return stored

    async def keep_when_ended(self, job_id: str, items: list[Entry]) -> None:
        """For a response that outlives its connection."""
        with contextlib.suppress(Failure):
            run, renderer, _ = await self.follow(ID_PREFIX + job_id)
            with run:
                events: list[ChatEvent] = []
                with contextlib.suppress(Failure):
                    async for event in run:
                        events.append(event)
                as_it_stands(run, renderer, events)
            if not renderer.options["background"] or await self._load(ID_PREFIX + job_id):  # else it was deleted
                await self._keep_ended(run, renderer, items)

    async def delete(self, response_id: str, stored: Stored) -> None:
        assert self._shelf
        output = stored.response["output"] if stored.response else ()
        keys = [_key("response", response_id), *(_key("item", item["id"]) for item in output if item.get("id"))]
        await self._shelf.remove(self._user_id, keys)

    async def follow(self, response_id: str) -> tuple[BackgroundRun, ResponseEvents, list[ChatEvent]]:
        try:
            run, renderer, preface = await follow_chat(self._call, response_id.removeprefix(ID_PREFIX))
        except Failure as failure:
            if failure.problem.code != Code.NOT_FOUND:
                raise
        else:
            if isinstance(renderer, ResponseEvents):
                return run, renderer, preface
            run.close()
        raise self.not_found()

    def not_found(self) -> Failure:
        settings = self._call.gateway.settings
        stored = f"Stored responses are kept for {settings.responses.kept_seconds} seconds. " * self.is_on
        events = f"A background response's events are kept for {settings.bus.resumable_seconds} seconds."
        return Failure(Code.NOT_FOUND, f"Response not found. {stored}{events}")

    async def _keep_ended(self, run: BackgroundRun, renderer: ResponseEvents, items: list[Entry]) -> None:
        if run.ending and not run.ending.problem:
            await note_given_ids(self._call.pipeline, run.outcome())
        await self.keep(items, renderer)

    async def _load(self, response_id: str) -> Stored | None:
        value = (await self._get("response", [response_id])).get(response_id)
        return None if value is None else msgspec.json.decode(value, type=Stored)

    async def _get(self, kind: str, ids: Iterable[str]) -> dict[str, bytes]:
        by_key = {_key(kind, one): one for one in ids}
        found = await self._shelf.get(self._user_id, list(by_key)) if self._shelf else {}
        return {by_key[key]: value for key, value in found.items()}


def as_it_stands(run: BackgroundRun, renderer: ResponseEvents, events: list[ChatEvent]) -> Entry:
    for event in events:
        renderer.add(event)
    if run.ending and run.ending.problem:
        if not run.ended_for_all:
            raise Failure.of(run.ending.problem)
        renderer.end_badly(run.ending.problem)
    elif run.ending:
        renderer.end(result := run.outcome())
        renderer.ending["usage"] |= cost_field(result)  # as in its stream's last event
    return renderer.response("in_progress" if run.started else "queued")


def _is_reference(item: Entry) -> bool:
    return kind_of(item) == "item_reference" and "id" in item


def _key(kind: str, given_id: object) -> str:
    return hashlib.blake2b(f"{kind} {given_id}".encode(), digest_size=16).hexdigest()
