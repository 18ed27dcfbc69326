"""What a model's name says about the reasoning efforts and the verbosity that it takes."""

import re
from collections.abc import Collection
from functools import lru_cache

LEVELS = ("none", "minimal", "low", "medium", "high", "xhigh", "max")
_USUAL = ("low", "medium", "high")
_GPT = re.compile(r"(?:^|[/.])gpt-(\d)(?:\.(\d+))?(?!\d)")
# The first pattern that matches counts. A model that none matches is sent what was asked for.
_EFFORTS: dict[str, tuple[str, ...]] = {
    r"gpt-oss": _USUAL,
    r"(^|/)(chat)?gpt-(3|4)|gpt-5-chat|o1-(mini|preview)": (),
    r"(^|/)o[134](-|$)": _USUAL,
    r"gpt-5-pro": ("high",),
    r"gpt-5\.[2-5]-pro": ("medium", "high", "xhigh"),
    r"gpt-5(\.1)?-codex(?!-max)": _USUAL,
    r"gpt-5(-|$)": ("minimal", *_USUAL),
    r"gpt-5\.1(?!\d|-codex)": ("none", *_USUAL),
    r"gpt-5\.[1-5]-codex": (*_USUAL, "xhigh"),
    r"gpt-5\.[2-5](?!\d)": ("none", *_USUAL, "xhigh"),
    r"gpt-5\.6": ("none", *_USUAL, "xhigh", "max"),
    r"^mistral-(small|medium)|^command-a-reasoning": ("none", "high"),
    r"grok-3-mini": ("low", "high"),
    r"claude-(opus|sonnet)-4-6": ("none", *_USUAL, "max"),
}


@lru_cache(maxsize=4096)
def efforts_of(model: str) -> tuple[str, ...] | None:
    return next((efforts for pattern, efforts in _EFFORTS.items() if re.search(pattern, model.lower())), None)


def nearest_effort(asked: str, taken: Collection[str]) -> str | None:
    """Of two that are as near, the higher. A wish to think never becomes `none`."""
    usable = [level for level in LEVELS if level in taken and (level != "none" or asked == "none")]
    if asked not in LEVELS or not usable:
        return None
    return min(reversed(usable), key=lambda level: abs(LEVELS.index(level) - LEVELS.index(asked)))


@lru_cache(maxsize=4096)
def gpt_version(model: str) -> tuple[int, int]:
    """(0, 0) for another maker's model."""
    return (int(found[1]), int(found[2] or 0)) if (found := _GPT.search(model.lower())) else (0, 0)


def takes_verbosity(model: str) -> bool:
    return gpt_version(model) >= (5, 0) and "-chat" not in model and "-codex" not in model
