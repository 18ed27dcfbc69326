"""Frees the large requests that are over.

A request that failed or was cancelled is often left in a reference cycle, with its body. Python's collector counts
objects and not bytes, so by itself it would let gigabytes of them pile up.
"""

import gc
import mmap
import time
from pathlib import Path

LARGE_BYTES = 128 << 10
BYTES_BETWEEN_LOOKS = 16 << 20
GROWTH_BYTES = 64 << 20  # requests that succeed leave nothing behind, and so cause no collection
LARGEST_SHARE_OF_TIME = 0.05  # a collection takes long in a process with thousands of open streams

_bytes = 0
_least_memory = 0  # since the last collection
_not_before = 0.0


def note_request(size: int) -> None:
    """Call it when a request's body has been read into memory."""
    global _bytes, _least_memory, _not_before
    if size < LARGE_BYTES:
        return
    _bytes += size
    if _bytes < BYTES_BETWEEN_LOOKS or time.monotonic() < _not_before:
        return
    _bytes, memory = 0, _memory()
    _least_memory = min(_least_memory or memory, memory)
    if not memory or memory - _least_memory >= GROWTH_BYTES:
        began = time.thread_time()
        gc.collect()
        _least_memory, _not_before = _memory(), time.monotonic() + (time.thread_time() - began) / LARGEST_SHARE_OF_TIME


def _memory() -> int:
    """0 where the system does not say."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * mmap.PAGESIZE
    except OSError:
        return 0
