"""What each maker's models take through Converse."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

from natterjack_protocols.fields import convert
from natterjack_protocols.gemini.own_fields import camel_keys
from natterjack_protocols.history import BEDROCK_MARK, IMAGES, PDF

CONVERSE = "converse"
Entry = dict[str, Any]

DOCUMENTS = {PDF: "pdf", "text/plain": "txt", "text/markdown": "md", "text/csv": "csv", "text/html": "html"}
VIDEOS = {"video/mp4": "mp4", "video/webm": "webm", "video/quicktime": "mov", "video/x-matroska": "mkv"}
FILES = ("image", "document", "video")


@dataclass(frozen=True)
class Family:
    accepts: tuple[str, ...] = IMAGES
    in_results: tuple[str, ...] = ()  # the kinds of file that may stand inside a tool's result; others follow it
    takes_status: bool = False  # of a tool's result
    caches: tuple[str, ...] = ()  # where a cache point may stand
    thinking: Literal["thinking", "reasoningConfig", "reasoning_effort", "reasoning_config"] | None = None
    results_stand_alone: bool = False  # a turn with a tool's result holds nothing else
    mark: str = BEDROCK_MARK  # on its signatures. Claude's are valid wherever it is served
    nests_top_k: bool = False


CLAUDE = Family((*IMAGES, *DOCUMENTS), ("image", "document"), True, ("messages", "tools"), "thinking", mark="")
NOVA = Family((*IMAGES, *DOCUMENTS, *VIDEOS), ("image",), True, ("messages",), "reasoningConfig", nests_top_k=True)
_FAMILIES = {
    r"claude|anthropic\.": CLAUDE,
    r"nova-micro": replace(NOVA, accepts=(), thinking=None),
    r"nova-(lite|pro)": replace(NOVA, thinking=None),
    r"nova": NOVA,
    r"llama4": Family((*IMAGES, *DOCUMENTS), ("image", "document"), results_stand_alone=True),
    r"llama": Family(results_stand_alone=True),
    r"pixtral": Family((*IMAGES, *DOCUMENTS), ("document",), results_stand_alone=True),
    r"mistral": Family(results_stand_alone=True),
    r"openai\.|gpt-": Family(thinking="reasoning_effort"),
    r"qwen3-(32b|235b)|deepseek\.v3": Family(thinking="reasoning_config"),
}


@lru_cache(maxsize=1024)
def family_of(model: str) -> Family:
    return next((family for pattern, family in _FAMILIES.items() if re.search(pattern, model.lower())), Family())


def own_fields(extra: Entry | None) -> Entry:
    """Converse's own fields on a message or a part, which stand in its `extra_content.bedrock`."""
    outer = convert((extra or {}).get("extra_content") or {}, Entry, at="extra_content")
    return camel_keys(outer.get("bedrock"), "extra_content.bedrock")
