"""Runs native code in child processes, so that it can't stall a worker's beats, and a crash costs one job only.

A child starts on first use, does one call at a time, and is kept with whatever it has loaded.
"""

import asyncio
import contextlib
import os
import pickle
import sys
from collections.abc import AsyncGenerator, Callable, Iterator
from typing import Any, Self, TypeVar

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.logs import log
from natterjack_runtime.media.child import CRASHED, ITEM, LENGTH, REFUSED
from natterjack_runtime.process import spawn

T = TypeVar("T")

NO_TELEMETRY = {"ORT_DISABLE_TELEMETRY": "1", "HF_HUB_DISABLE_TELEMETRY": "1", "DO_NOT_TRACK": "1"}
STOP_SECONDS = 3  # for an abandoned call to reach its next item; after that, loading again is the cheaper way
_PIECE_BYTES = 1 << 20


class Children:
    def __init__(self, what: str, most: int) -> None:
        self._what = what
        self._room = asyncio.Semaphore(most)
        self._idle: list[asyncio.subprocess.Process] = []
        self._all: set[asyncio.subprocess.Process] = set()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for child in list(self._all):
            await self._kill(child)

    async def stream(self, function: Callable[..., Iterator[T]], *arguments: object) -> AsyncGenerator[T, None]:
        """The items of a module's generator function, which may raise a Failure. Use it under `aclosing`."""
        await self._room.acquire()
        child = None
        try:
            child = await self._take()
            await _send(child, pickle.dumps((function, arguments)))
        except BaseException as error:
            spawn(self._put_back(child, usable=False))
            if isinstance(error, OSError):
                raise self._lost() from None
            raise
        reading = asyncio.create_task(_receive(child))
        try:
            while (message := await asyncio.shield(reading)) and message[0] == ITEM:
                reading = asyncio.create_task(_receive(child))
                yield message[1]
        except BaseException:
            spawn(self._stop_call(child, reading))
            raise
        await asyncio.shield(spawn(self._put_back(child, usable=message is not None)))
        if message is None:
            raise self._lost()
        if message[0] == REFUSED:
            raise Failure.of(message[1])
        if message[0] == CRASHED:
            log.error("engine.crashed", **message[1])
            raise Failure(Code.INTERNAL, f"The {self._what} met an unexpected error.")

    async def call(self, function: Callable[..., Iterator[T]], *arguments: object) -> T:
        """For a function that gives one item."""
        (item,) = [item async for item in self.stream(function, *arguments)]
        return item

    def _lost(self) -> Failure:
        log.error("engine.died")
        return Failure(Code.WORKER_LOST, f"The {self._what} stopped before it had finished.")

    async def _take(self) -> asyncio.subprocess.Process:
        while self._idle:
            if (child := self._idle.pop()).returncode is None:
                return child
            self._all.discard(child)
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "natterjack_runtime.media.child"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.DEVNULL,  # engines quote their input in warnings
            env=os.environ | NO_TELEMETRY,
        )
        self._all.add(child)
        return child

    async def _stop_call(self, child: asyncio.subprocess.Process, reading: Any) -> None:
        message = None
        with contextlib.suppress(TimeoutError, OSError):
            async with asyncio.timeout(STOP_SECONDS):
                await _send(child, b"")
                message = await reading
                while message and message[0] == ITEM:
                    message = await _receive(child)
        await self._put_back(child, usable=message is not None and message[0] != ITEM)

    async def _put_back(self, child: asyncio.subprocess.Process | None, *, usable: bool) -> None:
        if child and usable:
            self._idle.append(child)
        elif child:
            await self._kill(child)
        self._room.release()

    async def _kill(self, child: asyncio.subprocess.Process) -> None:
        self._all.discard(child)
        with contextlib.suppress(ProcessLookupError):
            child.kill()
        await child.wait()


async def _send(child: asyncio.subprocess.Process, data: bytes) -> None:
    assert child.stdin
    whole = memoryview(data)
    pieces = (whole[at : at + _PIECE_BYTES] for at in range(0, len(data), _PIECE_BYTES))
    for piece in (memoryview(LENGTH.pack(len(data))), *pieces):
        if child.stdin.is_closing():
            raise BrokenPipeError
        child.stdin.write(piece)
        await child.stdin.drain()


async def _receive(child: asyncio.subprocess.Process) -> tuple[int, Any] | None:
    """None when the child has died."""
    assert child.stdout
    try:
        (size,) = LENGTH.unpack(await child.stdout.readexactly(LENGTH.size))
        message: tuple[int, Any] = pickle.loads(await child.stdout.readexactly(size))
    except (asyncio.IncompleteReadError, OSError):
        return None
    return message
