import contextlib
import os
from collections.abc import AsyncIterator, Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from natterjack_contracts.errors import not_found
from natterjack_store.blobs.base import Blobs, Listed, Reader, T, unavailable
from natterjack_store.disk_reserve import keep_reserve


class FolderBlobs(Blobs):
    def __init__(self, root: Path, reserve_megabytes: int | None = 0) -> None:
        super().__init__()
        self._root = root
        self._reserve_megabytes = reserve_megabytes

    async def write(self, key: str, pieces: AsyncIterator[bytes]) -> None:
        draft_key = f"{key}.part"  # one that a crash leaves is listed, and so swept
        draft = await self._in_thread(self._create, draft_key)
        try:
            async for piece in pieces:
                await self._in_thread(self._append, draft, piece)
            await self._in_thread(self._publish, draft, key)
        except BaseException:
            self._threads.submit(self._discard, draft, draft_key)
            raise

    async def open(self, key: str, start: int, length: int) -> Reader:
        file = await self._in_thread(self._open, key, start)
        return Reader(partial(self._in_thread, file.read), file.close, length)

    def _create(self, key: str) -> BinaryIO:
        (self._root / key).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        return (self._root / key).open("wb")

    def _append(self, draft: BinaryIO, piece: bytes) -> None:
        keep_reserve(self._root, self._reserve_megabytes, len(piece))
        draft.write(piece)

    def _publish(self, draft: BinaryIO, key: str) -> None:
        """Synced with its name, so that no power cut leaves a row without its blob."""
        path = self._root / key
        with draft:
            draft.flush()
            os.fsync(draft.fileno())
        os.replace(draft.name, path)
        for parent in (path.parent, self._root):
            folder = os.open(parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _discard(self, draft: BinaryIO, key: str) -> None:
        self._remove(key)
        draft.close()

    def _open(self, key: str, start: int) -> BinaryIO:
        try:
            file = (self._root / key).open("rb", buffering=0)
        except FileNotFoundError:
            raise not_found("File") from None
        file.seek(start)
        return file

    def _prepare(self) -> None:
        self._root.mkdir(mode=0o700, parents=True, exist_ok=True)

    def _remove(self, key: str) -> None:
        (self._root / key).unlink(missing_ok=True)

    def _list(self, folder: str) -> Iterator[Listed]:
        for parent, _, names in os.walk(self._root / folder):
            for path in (Path(parent, name) for name in names):
                with contextlib.suppress(FileNotFoundError):
                    yield Listed(path.relative_to(self._root).as_posix(), path.stat().st_mtime)

    def _guarded(self, work: Callable[..., T], *args: Any) -> T:
        try:
            return work(*args)
        except OSError as error:
            raise unavailable(error.strerror or type(error).__name__) from None
