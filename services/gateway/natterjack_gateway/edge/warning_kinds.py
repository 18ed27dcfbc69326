"""A warning may quote a file's name or a client's text, so the request log keeps only one of these fixed words."""

import re
from urllib.parse import unquote

# The first that matches.
_KINDS = {
    "budget_cut": r"budget",
    "context_cut": r"model's context|oldest messages",
    "option_changed": r"does not take|takes no|does not enforce|has no effect|not applied",
    "no_sources": r"has no sources",
    "not_stored": r"not stored",
    "text_replaced": r"lone surrogate|could not be decoded",
    "ocr": r"\bOCR\b",
    "left_out": r"left out|skipped|missing|can't be read",
}
_PATTERNS = [(kind, re.compile(pattern)) for kind, pattern in _KINDS.items()]


def kind_of(warning: str) -> str:
    text = unquote(warning[:1000])
    return next((kind for kind, pattern in _PATTERNS if pattern.search(text)), "other")
