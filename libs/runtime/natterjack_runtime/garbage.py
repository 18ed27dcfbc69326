"""Frees the large requests that are over.

A request that failed or was cancelled is often left in a reference cycle, with its body. Python's collector counts
objects and not bytes, so by itself it would let gigabytes of them pile up.
"""

import gc
import time

LARGE_BYTES = 128 << 10
BYTES_BETWEEN_COLLECTIONS = 32 << 20
LARGEST_SHARE_OF_TIME = 0.05  # a collection takes long in a process with thousands of open streams

_bytes = 0
_not_before = 0.0


def note_request(size: int) -> None:
    """Call it when a request's body has been read into memory."""
    global _bytes, _not_before
    if size < LARGE_BYTES:
        return
    _bytes += size
    if _bytes >= BYTES_BETWEEN_COLLECTIONS and time.monotonic() >= _not_before:
        began = time.thread_time()
        gc.collect()
        _bytes, _not_before = 0, time.monotonic() + (time.thread_time() - began) / LARGEST_SHARE_OF_TIME
