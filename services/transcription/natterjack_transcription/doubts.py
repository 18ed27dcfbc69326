"""Signs that an English-only model was given another language, which it answers with fluent nonsense."""

import re
from collections.abc import Sequence

from natterjack_contracts.transcription import Segment

NOT_ENGLISH = "The speech may not be English, the only language that the model knows, so the text may be wrong."
# With tiny.en, synthetic English scored -0.3 to -0.7, and French, German and Spanish -0.8 or less.
LEAST_LOGPROB = -0.75
LEAST_LETTERS_A_SECOND = 4
_FILLER = re.compile(r"thank(s| you) (so much )?for watching|[(\[](speak|foreign|non-english|in \w+[)\]])", re.I)


def doubts_about(segments: Sequence[Segment]) -> list[str]:
    assumed = [segment for segment in segments if segment.language_assumed]
    doubtful = sum(segment.end - segment.start for segment in assumed if _is_doubtful(segment))
    return [NOT_ENGLISH] if doubtful * 3 > sum(segment.end - segment.start for segment in assumed) else []


def _is_doubtful(segment: Segment) -> bool:
    is_sparse = len(segment.text) < LEAST_LETTERS_A_SECOND * (segment.end - segment.start - 2)
    return segment.avg_logprob < LEAST_LOGPROB or is_sparse or bool(_FILLER.search(segment.text))
