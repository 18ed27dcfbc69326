"""Runs functions in a child process that lives from its first use until it has been idle for a while.

Loading a vocabulary holds the interpreter's lock for over a second, which in the worker would stall every stream.
"""

import asyncio
import contextlib
import os
import pickle
import select
import signal
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, TypeVarTuple

from natterjack_contracts.errors import Code, Failure

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

IDLE_SECONDS = 600


class SideProcess:
    def __init__(self, name: str) -> None:
        self._name = name
        self._thread = ThreadPoolExecutor(1, name)  # it keeps each call with its reply, even if the caller has left
        self._child: subprocess.Popen[bytes] | None = None

    async def call(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        result: T = await asyncio.get_running_loop().run_in_executor(self._thread, self._call, (function, arguments))
        return result

    def _call(self, work: object) -> Any:
        for _ in range(2):  # the first try may find that the child has ended
            child = self._child = self._child or subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,  # an error may quote a prompt
            )
            assert child.stdin and child.stdout
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                pickle.dump(work, child.stdin)
                child.stdin.flush()
                return pickle.load(child.stdout)
            self._child = None
            child.kill()
            with contextlib.suppress(OSError), child:
                child.wait()
        raise Failure(Code.INTERNAL, f"The {self._name} process failed.")


def main() -> None:
    for signum in (signal.SIGINT, signal.SIGTERM):  # a stopping worker still has jobs to meter, and then hangs up
        signal.signal(signum, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with contextlib.suppress(EOFError):
        while select.select([sys.stdin], [], [], IDLE_SECONDS)[0]:
            function, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(function(*arguments), replies)
            replies.flush()


if __name__ == "__main__":
    main()
