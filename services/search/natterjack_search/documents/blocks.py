"""A store's terms and vectors as arrays, in blocks of neighbouring chunks, and the bounded cache that holds them."""

import asyncio
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from natterjack_search.documents.terms import RECORD

BLOCK_CHUNKS = 2048
IDLE_SECONDS = 600

Array: TypeAlias = NDArray[Any]
Rows: TypeAlias = Sequence[tuple[int, bytes]]  # each chunk's place, and its terms or its vector


class Block:
    def __init__(self, rows: Rows) -> None:
        self.rows = np.array([place % BLOCK_CHUNKS for place, _ in rows], np.uint16)
        self.present = np.zeros(BLOCK_CHUNKS, bool)
        self.present[self.rows] = True

    @property
    def size(self) -> int:
        return sum(array.nbytes for array in vars(self).values())


class TermBlock(Block):
    """An inverted index: the chunks that hold `terms[n]` are `holders[starts[n]:starts[n + 1]]`."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        records = np.frombuffer(b"".join(terms for _, terms in rows), RECORD)
        holders = np.repeat(self.rows, np.array([len(terms) // records.itemsize for _, terms in rows], np.intp))
        order = np.argsort(records["term"])
        self.terms, starts = np.unique(records["term"][order], return_index=True)
        self.starts = np.append(starts, len(order)).astype(np.uint32)
        self.holders, self.counts = holders[order], records["count"][order]
        self.lengths = np.bincount(holders, records["count"], BLOCK_CHUNKS).astype(np.float32)

    def postings(self, terms: Array) -> list[tuple[Array, Array]]:
        """For each term, the rows that hold it and how often."""
        starts, ends = (self.starts[np.searchsorted(self.terms, terms, side)].tolist() for side in ("left", "right"))
        return [(self.holders[start:end], self.counts[start:end]) for start, end in zip(starts, ends, strict=True)]


class VectorBlock(Block):
    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        self.vectors = unit_vectors([vector for _, vector in rows])


def unit_vectors(vectors: Sequence[bytes]) -> Array:
    matrix: Array = np.nan_to_num(np.frombuffer(b"".join(vectors), "<f4").reshape(len(vectors), -1 if vectors else 0))
    matrix /= np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-30)
    return matrix


class BlockCache:
    """Drops the store that was searched longest ago, and everything once nobody has searched for a while.

    A store that is too large alone keeps the blocks that fit, since each would else be dropped before its next use.
    """

    def __init__(self, megabytes: int) -> None:
        self.most_bytes = megabytes << 20
        self._size = 0
        self._stores: OrderedDict[str, dict[object, Block]] = OrderedDict()
        self._timer: asyncio.TimerHandle | None = None

    def touch(self, store: str) -> None:
        if store in self._stores:
            self._stores.move_to_end(store)
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(IDLE_SECONDS, self._clear)

    def get(self, store: str, key: object) -> Block | None:
        return self._stores.get(store, {}).get(key)

    def put(self, store: str, key: object, block: Block) -> None:
        own = self._stores.setdefault(store, {})
        if old := own.pop(key, None):
            self._size -= old.size
        while self._size + block.size > self.most_bytes:
            if (other := next((name for name in self._stores if name != store), None)) is None:
                return
            self._size -= sum(dropped.size for dropped in self._stores.pop(other).values())
        own[key] = block
        self._size += block.size

    def _clear(self) -> None:
        self._stores.clear()
        self._size = 0
