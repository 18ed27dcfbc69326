"""SIGHUP has two senders: an operator who wants the settings read again, and a terminal that has closed."""

import math
import os
import signal
import time

NEAR_SECONDS = 3  # a shell may send the signal just before its terminal goes, or just after


class Hangups:
    def __init__(self) -> None:
        is_under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
        self._terminals = set() if is_under_nohup else _terminals()
        self._signalled_at = self._terminal_lost_at = math.inf

    def note(self) -> None:
        self._signalled_at = time.monotonic()

    def terminal_closed(self) -> bool:
        """Call it each second. A process that outlived its terminal earlier, as a disowned one does, runs on."""
        if self._terminals and not self._terminals <= _terminals():
            self._terminals, self._terminal_lost_at = set(), time.monotonic()
        return abs(self._signalled_at - self._terminal_lost_at) < NEAR_SECONDS


def _terminals() -> set[int]:
    """The standard streams that are live terminals, and -1 for a controlling one."""
    found = {stream for stream in range(3) if os.isatty(stream)}
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK))
    except OSError:
        return found
    return found | {-1}
