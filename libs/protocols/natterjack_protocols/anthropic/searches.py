"""The searches that Natterjack ran, as the blocks of Anthropic's own web search."""

from typing import Any

from natterjack_contracts.chat import Cited, Searched, Searching

Block = dict[str, Any]
CALL_PREFIX = "srvtoolu_nj"
OURS = "natterjack"  # stands where Anthropic puts what only it can read


def call_id(job_id: str, number: int) -> str:
    return f"{CALL_PREFIX}{job_id}_{number}"


def call_block(event: Searching, own_id: str) -> Block:
    return {"type": "server_tool_use", "id": own_id, "name": "web_search", "input": {"query": event.query}}


def result_block(event: Searched, own_id: str) -> Block:
    results = [
        {"type": "web_search_result", "url": one.url, "title": one.title, "encrypted_content": OURS, "page_age": None}
        for one in event.findings
    ]
    failure = {"type": "web_search_tool_result_error", "error_code": "unavailable"}
    return {"type": "web_search_tool_result", "tool_use_id": own_id, "content": failure if event.error else results}


def citations(event: Cited) -> list[Block]:
    kind = {"type": "web_search_result_location", "encrypted_index": OURS}
    return [kind | {"url": one.url, "title": one.title, "cited_text": one.text} for one in event.findings]


def usage(searches: int) -> dict[str, int]:
    return {"web_search_requests": searches, "web_fetch_requests": 0}


def without_our_searches(given: dict[str, Any]) -> dict[str, Any]:
    """A body less what earlier answers tell of these searches, which any provider would refuse."""

    def cleaned(blocks: list[Block]) -> list[Block]:
        kept = [b for b in blocks if not str(b.get("id") or b.get("tool_use_id")).startswith(CALL_PREFIX)]
        return blocks if len(kept) == len(blocks) else [{k: v for k, v in b.items() if k != "citations"} for b in kept]

    turns = [
        turn | {"content": cleaned(turn["content"]) or "(I searched the web.)"}
        if turn["role"] == "assistant" and turn["content"] and isinstance(turn["content"], list)
        else turn
        for turn in given["messages"]
    ]
    return given | {"messages": turns}
