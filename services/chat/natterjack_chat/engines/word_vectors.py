"""The local embedding model: WordLlama, whose weights come in its package. A text's vector is its tokens' mean."""

import importlib.metadata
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
def _model() -> tuple[Any, Any]:
    """The tokenizer, and each token's vector. The package's own loader would download what it can't find."""
    from safetensors.numpy import load_file
    from tokenizers import Tokenizer

    folder = Path(str(importlib.metadata.distribution(NAME).locate_file(NAME)))
    weights = load_file(folder / f"weights/l2_supercat_{DIMENSIONS}.safetensors")["embedding.weight"]
    return Tokenizer.from_file(str(folder / "tokenizers/l2_supercat_tokenizer_config.json")), weights.astype("f4")


def _embed(texts: list[str], dimensions: int) -> list[tuple[bytes, int]]:
    import numpy

    (tokenizer, vectors), done = _model(), []
    for text in texts:
        total, tokens = numpy.zeros(dimensions), 0
        for start in range(0, len(text), SLICE_CHARACTERS):
            ids = tokenizer.encode(text[start : start + SLICE_CHARACTERS], add_special_tokens=False).ids
            total += vectors[ids, :dimensions].sum(axis=0)
            tokens += len(ids)
        done.append(((total / (numpy.linalg.norm(total) or 1)).astype("<f4").tobytes(), tokens))
    return done
