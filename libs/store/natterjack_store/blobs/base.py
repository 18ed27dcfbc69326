"""What both blob stores do. Their calls block, so each runs in a thread."""

import asyncio
import itertools
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.logs import log

T = TypeVar("T")

THREADS = 16
PIECE_BYTES = 1 << 18
PAGE_SIZE = 500


class Listed(NamedTuple):
    key: str
    written_at: float


@dataclass(frozen=True)
class Reader:
    """An open range of a blob. `read` gives the next piece, and nothing at the end."""

    read: Callable[[int], Awaitable[bytes]]
    close: Callable[[], None]
    length: int

    async def pieces(self) -> AsyncIterator[bytes]:
        left = self.length
        while left:
            if not (piece := await self.read(min(left, PIECE_BYTES))):
                raise unavailable("BlobTooShort")
            left -= len(piece)
            yield piece


class Blobs(ABC):
    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(THREADS, "blobs")

    @abstractmethod
    async def write(self, key: str, pieces: AsyncIterator[bytes]) -> None:
        """The blob appears whole, or not at all. What `pieces` raises is passed on."""

    @abstractmethod
    async def open(self, key: str, start: int, length: int) -> Reader:
        """Fails here, before any byte is sent, when the blob is missing."""

    async def remove(self, key: str) -> None:
        """One that is missing is no error."""
        await self._in_thread(self._remove, key)

    async def pages(self, folder: str = "") -> AsyncIterator[list[Listed]]:
        listing = self._list(folder)
        while page := await self._in_thread(lambda: list(itertools.islice(listing, PAGE_SIZE))):
            yield page

    async def answers(self) -> bool:
        try:
            await asyncio.wait_for(self._in_thread(self._prepare), 2)
        except (Failure, TimeoutError):
            return False
        return True

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    @abstractmethod
    def _prepare(self) -> None:
        """Makes the folder or the bucket when it is missing."""

    @abstractmethod
    def _remove(self, key: str) -> None: ...

    @abstractmethod
    def _list(self, folder: str) -> Iterator[Listed]: ...

    @abstractmethod
    def _guarded(self, work: Callable[..., T], *args: Any) -> T:
        """Runs `work`, with this store's errors turned into a Failure."""

    async def _in_thread(self, work: Callable[..., T], *args: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, self._guarded, work, *args)


def unavailable(reason: str) -> Failure:
    log.warning("blobs.unavailable", reason=reason)
    return Failure(Code.UNAVAILABLE, f"The file store is not available ({reason}).", retry_after=2)
