"""A client's Responses body for a provider of the same protocol."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from msgspec import Raw

from natterjack_contracts.chat import ChatRequest
from natterjack_protocols.forwarding import Entry, changed_body
from natterjack_protocols.openai.responses.write_request import write_part
from natterjack_protocols.pins import Account

_PLACES = {"reasoning_effort": "reasoning.effort", "verbosity": "text.verbosity"}
_NO_CONTENT = frozenset({"id", "type", "status", "summary"})
_NEED_THEIR_REASONING = ("message", "function_call", "custom_tool_call")


def bare_references(items: Iterable[Entry | None]) -> dict[str, str]:
    """The items that a provider would have to look up, by id, each with its place. Reasoning needs none."""
    places: dict[str, str] = {}
    for index, item in enumerate(items):
        if item and _is_bare(item) and not places.get(one := str(item["id"])):  # an id may stand in several items
            places[one] = "" if item.get("type") == "reasoning" else f"input[{index}]"
    return places


def forward_body(
    request: ChatRequest, model: str, account: Account, warn: Callable[[str], None], *, stream: bool
) -> Entry:
    original = request.original
    assert original
    body = changed_body(original, _PLACES, write_part, skims=not original.continuation) | {"model": model}
    if isinstance(items := body.get("input"), list):
        if continuation := original.continuation:
            items, body["previous_response_id"] = items[continuation.items :], continuation.response_id
        body["input"] = list(_items(filter(None, items), account, original.foreign_ids, warn))
    if request.max_tokens and not original.action:
        body["max_output_tokens"] = request.max_tokens
    if body.get("background"):  # it runs in Natterjack's background, which resumes and meters it
        del body["background"]
    if stream:
        body["stream"] = True
    return body


def _is_bare(item: Entry) -> bool:
    if not item.get("id"):
        return False
    if (kind := item.get("type")) == "item_reference" or (kind == "image_generation_call" and not item.get("result")):
        return True
    return all(name in _NO_CONTENT or not value for name, value in item.items())


def _items(
    items: Iterable[Any], account: Account, foreign_ids: dict[str, str], warn: Callable[[str], None]
) -> Iterator[Any]:
    lost_reasoning = False
    for item in items:
        if type(item) is Raw:
            yield item
            continue
        if item.get("type") in ("reasoning", "compaction") and isinstance(item.get("encrypted_content"), str):
            own = account.unpin(item["encrypted_content"])
            is_lost = own is None and item["type"] == "reasoning"
            item["encrypted_content"] = own or item["encrypted_content"]
        else:
            is_lost = item.get("type") == "reasoning" and str(item.get("id")) in foreign_ids
        if is_lost:
            if not lost_reasoning:
                warn("Reasoning that this provider can't open for this user was left out.")
            lost_reasoning = True
            continue
        if lost_reasoning and item.get("type") in _NEED_THEIR_REASONING:
            item.pop("id", None)  # with it, the provider would ask for the reasoning that came before
        for part in item["content"] if isinstance(item.get("content"), list) else ():
            if isinstance(part, dict):
                part.pop("parsed", None)  # the SDK's own addition, like the next
        item.pop("parsed_arguments", None)
        yield item
