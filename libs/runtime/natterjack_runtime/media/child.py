"""The process behind `Children`. It reads calls from standard input, where an empty message stops the one under way."""

import os
import pickle
import queue
import resource
import struct
import sys
import threading
import traceback
from collections.abc import Iterator
from typing import Any

from natterjack_contracts.errors import Failure

LENGTH = struct.Struct("<Q")
ITEM, DONE, REFUSED, CRASHED = range(4)


def _listen(inbox: "queue.SimpleQueue[bytes]") -> None:
    """Ends the process with its parent, even in the middle of a call."""
    read = sys.stdin.buffer.read
    while len(head := read(LENGTH.size)) == LENGTH.size:
        inbox.put(read(*LENGTH.unpack(head)))
    os._exit(0)


def _answer(call: bytes, inbox: "queue.SimpleQueue[bytes]") -> Iterator[tuple[int, Any]]:
    try:
        function, arguments = pickle.loads(call)
        del call
        for item in function(*arguments):
            yield ITEM, item
            if not inbox.empty():
                break
    except Failure as failure:
        yield REFUSED, failure.problem
    except Exception as error:  # by type and place only, as its message may quote the input
        places = [f"{frame.filename}:{frame.lineno}" for frame in traceback.extract_tb(error.__traceback__)[-8:]]
        yield CRASHED, {"error": type(error).__name__, "at": places}
    else:
        yield DONE, None


def main() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold the input
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox,), daemon=True).start()
    while True:
        if call := inbox.get():
            messages = _answer(call, inbox)
            del call
            for data in map(pickle.dumps, messages):
                replies.write(LENGTH.pack(len(data)) + data)
                replies.flush()


if __name__ == "__main__":
    main()
