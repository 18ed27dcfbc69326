"""Runs child processes, starts again one that dies, and leaves none behind."""

import contextlib
import ctypes
import os
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import IO

import msgspec

from natterjack_cli.commands import EXIT_CANNOT_START
from natterjack_runtime.hangups import Hangups
from natterjack_runtime.logs import log
from natterjack_runtime.process import until_beat
from natterjack_runtime.settings import StartError
from natterjack_runtime.settings.source import Source

_PR_SET_PDEATHSIG, _PR_SET_TIMERSLACK = 1, 29


@dataclass
class Child:
    name: str
    command: list[str]
    stop_order: int
    process: subprocess.Popen[bytes] | None = None
    started_at: float = 0
    restart_at: float = 0
    pause: float = 0.1
    environment: Mapping[str, str] = field(default_factory=dict)  # for the variables that are not set
    timer_slack_microseconds: int = 0  # how late Linux may wake it from a sleep, in place of 50

    def start(self, stdin: IO[bytes] | int = subprocess.DEVNULL) -> None:
        # A group of its own: Ctrl-C reaches only us, and we stop the children in order.
        # Not a session: Linux shares the CPU equally between sessions, whatever the priorities of their processes.
        self.process = subprocess.Popen(
            self.command,
            stdin=stdin,
            env={**self.environment, **os.environ},
            process_group=0,
            preexec_fn=self._prepare,
        )
        self.started_at = time.monotonic()

    def _prepare(self) -> None:
        _end_with_parent()
        if self.timer_slack_microseconds and sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(self.timer_slack_microseconds * 1000))

    def is_running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def kill_group(self) -> None:
        """Takes the child's own children along."""
        if self.process:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None


def _end_with_parent() -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until the child has its own handler
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # it writes to the terminal from the background
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class Supervisor:
    def __init__(self, children: list[Child], grace_seconds: float, source: Source | None = None) -> None:
        self.signals: list[int] = []
        self._children = children
        self._grace_seconds = grace_seconds
        self._source = source
        self._hangups = Hangups()
        self._alarms, self._alarm = os.pipe()  # each signal writes to it

    def __enter__(self) -> "Supervisor":
        for signum in (signal.SIGINT, signal.SIGTERM):
            signal.signal(signum, lambda received, _: self.signals.append(received))
        signal.signal(signal.SIGHUP, self._pass_on_hangup)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        os.set_blocking(self._alarm, False)
        signal.set_wakeup_fd(self._alarm, warn_on_full_buffer=False)
        for child in self._children:
            child.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Stops each stage and waits for it. A second signal cuts that short."""
        signum = signal.SIGTERM if self.signals[:1] == [signal.SIGTERM] else signal.SIGINT
        for stage in sorted({child.stop_order for child in self._children}):
            children = [child for child in self._children if child.stop_order == stage]
            for child in children:
                if child.process and child.is_running():
                    child.process.send_signal(signum)
            give_up = time.monotonic() + 15 + (self._grace_seconds if signum == signal.SIGTERM else 0)
            while any(map(Child.is_running, children)) and time.monotonic() < give_up and len(self.signals) < 2:
                time.sleep(0.02)
            for child in children:
                child.kill_group()

    def look_after(self, *, starting: bool) -> None:
        """While starting, a death is a failure. Later it is a restart, after a pause that grows with each quick one."""
        if self._hangups.terminal_closed():
            self.signals.append(signal.SIGHUP)
        if self._source and self._source.has_changed():
            with contextlib.suppress(StartError):  # the children report it
                self._source.load()
        now = time.monotonic()
        for child in self._children:
            if child.process is None:
                if now >= child.restart_at:
                    self._restart(child)
            elif (code := child.process.poll()) is not None:
                child.kill_group()
                if starting:
                    hint = "" if code == EXIT_CANNOT_START else f" with exit code {code}"
                    where = "nats.log in the data folder" if child.name == "nats" else "the message above"
                    raise StartError(f"The {child.name} process stopped{hint}: see {where}.")
                child.pause = 0.1 if now - child.started_at > 10 else min(child.pause * 2, 10)
                child.restart_at = now + child.pause
                log.warning("process.died", process=child.name, exit_code=code)

    def rest(self) -> None:
        """Until the next second, a restart that is due, or any signal, such as that of a child's death."""
        due = [child.restart_at - time.monotonic() for child in self._children if child.process is None]
        if select.select([self._alarms], [], [], max(min([until_beat(1), *due]), 0))[0]:
            os.read(self._alarms, 1024)

    def _restart(self, child: Child) -> None:
        with tempfile.TemporaryFile() as last_good:
            last_good.write(msgspec.msgpack.encode(self._source.written) if self._source else b"")
            last_good.seek(0)
            child.start(last_good)

    def _pass_on_hangup(self, *_: object) -> None:
        self._hangups.note()
        for child in self._children:
            if child.process and child.name != "nats":
                child.process.send_signal(signal.SIGHUP)
