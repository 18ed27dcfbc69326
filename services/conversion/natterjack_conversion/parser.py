"""A parser process: MEMORY_MEGABYTES. Converts the files on its standard input until that closes."""

import ctypes
import os
import resource
import signal
import sys

from msgspec import Struct

from natterjack_contracts.errors import Failure
from natterjack_conversion.convert import convert
from natterjack_conversion.protocol import LENGTH, Done, Failed, decode_task, frame

PR_SET_PDEATHSIG = 1
NICENESS = 5  # chat comes first


def confine(megabytes: int) -> None:
    os.nice(NICENESS)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold the document
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_DATA, (megabytes << 20, megabytes << 20))
        # A hung parser never sees its input close.
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)


def main() -> None:
    confine(int(sys.argv[1]))
    tasks, reports = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not land among the reports

    def report(message: Struct) -> None:
        reports.write(frame(message))
        reports.flush()

    while header := tasks.read(LENGTH.size):
        try:
            report(Done(convert(decode_task(tasks.read(LENGTH.unpack(header)[0])), report)))
        except Failure as failure:
            report(Failed(failure.problem))


if __name__ == "__main__":
    main()
