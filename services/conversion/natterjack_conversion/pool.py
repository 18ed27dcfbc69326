"""Parser processes: started on first use, reused, and killed when they overrun."""

import asyncio
import contextlib
import os
import sys
import time
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections.abc import Callable
from typing import Self

from natterjack_contracts.conversion import Conversion, ConversionRequest
from natterjack_contracts.errors import Code, Failure
from natterjack_conversion.protocol import LENGTH, Done, Failed, Progress, Task, decode_report, frame
from natterjack_runtime.process import spawn
from natterjack_runtime.settings.conversion import ConversionSettings

MAX_FATAL_ENTRIES = 3
# A parser gets none of the worker's secrets, and no thread pools that would count against its memory.
INHERITED = (
    "PATH",
    "HOME",
    "TMPDIR",
    "LD_LIBRARY_PATH",
    "PYTHONPATH",
    "PYTHONHOME",
    "PYTHONUSERBASE",
    "TESSDATA_PREFIX",
)
FIXED = {"MALLOC_ARENA_MAX": "2", "OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1", "ORT_DISABLE_TELEMETRY": "1"}

OnProgress = Callable[[int, int], None]


class ParserLost(Exception):
    def __init__(self, reason: str, entry: int) -> None:
        self.reason = reason
        self.entry = entry


class ParserPool:
    """Has as many processes as its caller has had conversions at once."""

    def __init__(self, limits: ConversionSettings) -> None:
        self._limits = limits
        self._idle: dict[Process, asyncio.TimerHandle] = {}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        while self._idle:
            parser, timer = self._idle.popitem()
            timer.cancel()
            await _end(parser)

    async def convert(self, request: ConversionRequest, on_progress: OnProgress | None = None) -> Conversion:
        task = Task(request, self._limits, {})
        deadline = time.monotonic() + self._limits.timeout_seconds
        while True:
            try:
                report = await self._attempt(task, deadline, on_progress)
            except ParserLost as lost:
                # One entry of an archive must not cost the others, so the archive is read again without it.
                if not lost.entry or len(task.fatal_entries) == MAX_FATAL_ENTRIES or time.monotonic() >= deadline:
                    raise Failure(Code.UNREADABLE, lost.reason) from None
                task.fatal_entries[lost.entry] = lost.reason
                continue
            if isinstance(report, Failed):
                raise Failure.of(report.problem)
            return report.outcome

    async def _attempt(self, task: Task, deadline: float, on_progress: OnProgress | None) -> Done | Failed:
        parser = await self._take()
        try:
            report = await _follow(parser, task, deadline, on_progress)
        except BaseException:
            await _end(parser)
            raise
        self._idle[parser] = asyncio.get_running_loop().call_later(self._limits.idle_seconds, self._retire, parser)
        return report

    async def _take(self) -> Process:
        while self._idle:
            parser, timer = self._idle.popitem()  # the last used, which has its libraries loaded
            timer.cancel()
            if parser.returncode is None:
                return parser
        return await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "natterjack_conversion.parser", str(self._limits.memory_megabytes)),
            stdin=PIPE,
            stdout=PIPE,
            stderr=DEVNULL,  # libraries quote documents in their complaints
            env={name: os.environ[name] for name in INHERITED if name in os.environ} | FIXED,
            start_new_session=True,  # a signal to the worker's group leaves it time to finish its jobs
        )

    def _retire(self, parser: Process) -> None:
        del self._idle[parser]
        spawn(_end(parser))


async def _follow(parser: Process, task: Task, deadline: float, on_progress: OnProgress | None) -> Done | Failed:
    assert parser.stdin and parser.stdout
    limits, entry = task.limits, 0
    try:
        parser.stdin.write(frame(task))
        while True:
            left = deadline - time.monotonic()
            async with asyncio.timeout(min(left, limits.page_seconds)):
                (size,) = LENGTH.unpack(await parser.stdout.readexactly(LENGTH.size))
                report: Progress | Done | Failed = decode_report(await parser.stdout.readexactly(size))
            if not isinstance(report, Progress):
                return report
            entry = report.entry
            if on_progress:
                on_progress(report.done, report.total)
    except TimeoutError:
        if left > limits.page_seconds:
            reason = f"The parser passed its time limit of {limits.page_seconds:g} seconds for one page."
            raise ParserLost(reason, entry) from None
        raise ParserLost(f"The file passed the time limit of {limits.timeout_seconds:g} seconds.", 0) from None
    except (asyncio.IncompleteReadError, ConnectionError):
        reason = f"The parser crashed: the file is damaged, or needs over {limits.memory_megabytes} MB of memory."
        raise ParserLost(reason, entry) from None


async def _end(parser: Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        parser.kill()
    await parser.communicate()  # a pipe with unread output would never close
