"""What every service's process does the same way: start, listen, run background tasks, stop on a signal."""

import asyncio
import contextlib
import contextvars
import ctypes
import errno
import faulthandler
import gc
import resource
import signal
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from typing import Any, TypeVar

import uvloop

from natterjack_runtime.logs import caller, configure_logs, log
from natterjack_runtime.proxies import UNUSABLE, exempt_loopback, unusable_variables
from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.tracing import configure_tracing

T = TypeVar("T")
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h
_background: set[asyncio.Task[Any]] = set()


class Shutdown:
    def __init__(self, grace_seconds: float) -> None:
        self.requested = asyncio.Event()
        self.grace_seconds = grace_seconds

    def on_signal(self, signum: int) -> None:
        if signum == signal.SIGINT:  # someone at a terminal is waiting
            self.grace_seconds = min(self.grace_seconds, 1)
        self.requested.set()


def run_service(settings: Settings, service: str, main: Callable[[Shutdown], Awaitable[None]]) -> None:
    configure_logs(settings, service)
    for variable in unusable_variables():
        log.warning("proxy.unusable", variable=variable, advice=UNUSABLE)
    exempt_loopback()
    configure_tracing(settings, service)
    raise_file_limit()
    faulthandler.enable()  # native code that aborts would otherwise leave no word
    faulthandler.register(signal.SIGUSR1)  # prints where a stuck process is, with no values

    async def until_signalled() -> None:
        shutdown = Shutdown(settings.grace_seconds)
        for signum in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(signum, shutdown.on_signal, signum)
        await main(shutdown)

    # Imported modules never die, and few of a request's objects form cycles.
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)
    _keep_freed_memory()
    uvloop.run(until_signalled())


def _keep_freed_memory() -> None:
    """glibc gives a prompt's buffers back to the kernel at once, and the next prompt pays for every page again."""
    with contextlib.suppress(AttributeError, OSError):  # another C library
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_THRESHOLD, 2 << 20)
        set_option(_TRIM_THRESHOLD, 8 << 20)


def raise_file_limit() -> None:
    """Each open stream is a socket, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
    if soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def listen(host: str, port: int, setting: str = "--port") -> socket.socket:
    """The host `::` is every address of both families, or of IPv4 alone on a machine with no IPv6."""
    try:
        if host == "::" and not socket.has_dualstack_ipv6():
            return socket.create_server(("0.0.0.0", port), backlog=4096)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=4096, dualstack_ipv6=host == "::")
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise StartError(f"Port {port} on {host} is already in use. Choose another with {setting}.") from None
        raise StartError(f"Can't listen on {host}, port {port}: {error.strerror}.") from None


def spawn(work: Coroutine[Any, Any, object]) -> asyncio.Task[Any]:
    """A task that nobody awaits: it is kept alive, and its failure is logged.

    It works for no caller, so one that serves many is not held to the limits of the user whose request started it.
    """
    context = contextvars.copy_context()
    context.run(caller.set, None)
    task = asyncio.create_task(work, context=context)
    _background.add(task)
    task.add_done_callback(_forget)
    return task


def on_short_stack(work: Coroutine[Any, Any, T]) -> Awaitable[T]:
    """For a loop that wakes often. Each wake resumes every coroutine of its task, and a handler's task has a dozen."""
    return asyncio.create_task(work)


def _forget(task: asyncio.Task[Any]) -> None:
    _background.discard(task)
    if not task.cancelled() and (error := task.exception()):
        log.error("task.crashed", error=error)


@contextlib.asynccontextmanager
async def running(work: Coroutine[Any, Any, object]) -> AsyncIterator[asyncio.Task[Any]]:
    """Runs `work` beside the block, and cancels it at the block's end."""
    task = spawn(work)
    try:
        yield task
    finally:
        # Some libraries swallow one cancellation.
        while not task.done():
            task.cancel()
            await asyncio.wait([task], timeout=0.5)


def until_beat(seconds: float, beat: float = 1, early: float = 0.02) -> float:
    """`seconds`, shortened to end on a beat of the clock. Waking is most of the idle CPU, so timers share it.

    A timer may fire just before its beat, so a beat that is at most `early` seconds away is skipped.
    """
    return seconds if seconds % beat else seconds + early - (time.time() + early) % beat


async def every(seconds: float, step: Callable[[], Awaitable[object]]) -> None:
    """Repeats `step` for ever. A failure is logged once, until a step succeeds."""
    failing = False
    while True:
        await asyncio.sleep(until_beat(seconds))
        try:
            await step()
            failing = False
        except Exception as error:
            if not failing:
                log.warning("periodic.failed", step=getattr(step, "__name__", ""), error=error)
            failing = True
