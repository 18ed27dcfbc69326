"""The local embedding model: WordLlama, whose weights come in its package. A text's vector is its tokens' mean."""

import importlib.util
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from natterjack_chat.side_process import SideProcess

NAME = "wordllama"
DIMENSIONS = 256
SLICE_CHARACTERS = 16_384  # bounds the memory that a long text takes
BATCH_CHARACTERS = 65_536

_embedder = SideProcess("embedding")


def is_installed() -> bool:
    return importlib.util.find_spec("wordllama") is not None


async def embed(texts: list[str], dimensions: int) -> tuple[list[bytes], int]:
    """Unit vectors, and the tokens read."""
    done = [pair for batch in _batches(texts) for pair in await _embedder.call(_embed, batch, dimensions)]
    return [vector for vector, _ in done], sum(tokens for _, tokens in done)


def _batches(texts: list[str]) -> Iterator[list[str]]:
    start = size = 0
    for end, text in enumerate(texts, 1):
        if (size := size + len(text)) >= BATCH_CHARACTERS or end == len(texts):
            yield texts[start:end]
            start, size = end, 0


@cache
def _model() -> Any:
    import wordllama

    return wordllama.WordLlama.load(cache_dir=Path(wordllama.__file__).parent, dim=DIMENSIONS, disable_download=True)


def _embed(texts: list[str], dimensions: int) -> list[tuple[bytes, int]]:
    import numpy

    model, done = _model(), []
    for text in texts:
        # Its own `embed` pads a batch to the longest text, which can take gigabytes.
        total, tokens = numpy.zeros(dimensions), 0
        for start in range(0, len(text), SLICE_CHARACTERS):
            ids = model.tokenize(text[start : start + SLICE_CHARACTERS])[0].ids
            total += model.embedding[ids, :dimensions].sum(axis=0)
            tokens += len(ids)
        done.append(((total / (numpy.linalg.norm(total) or 1)).astype("<f4").tobytes(), tokens))
    return done
