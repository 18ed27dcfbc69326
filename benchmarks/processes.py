"""Servers under measurement: started on loopback, measured over all their processes, and ended by id."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

ADMIN_KEY = "admin-key-for-benchmarks"
RIVALS = Path(__file__).parent.parent / ".rivals"
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@dataclass
class Server:
    process: psutil.Process
    url: str

    def family(self) -> list[psutil.Process]:
        return [self.process, *self.process.children(recursive=True)]

    def cpu_by_process(self) -> dict[str, float]:
        seconds: dict[str, float] = {}
        for process in self.family():
            with contextlib.suppress(psutil.NoSuchProcess):
                name = _role(process)
                seconds[name] = seconds.get(name, 0) + sum(process.cpu_times()[:2])
        return seconds

    def megabytes(self, *roles: str) -> float:
        """Resident memory, so that pages which our processes share count against us each time."""
        counted = (process for process in self.family() if not roles or _role(process) in roles)
        return float(sum(process.memory_info().rss for process in counted)) / 2**20

    def call(self, path: str, body: object = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(self.url + path, data, {"Authorization": f"Bearer {ADMIN_KEY}"})
        with _direct.open(request, timeout=30) as response:
            return json.load(response)


def _role(process: psutil.Process) -> str:
    words = process.cmdline()
    if "natterjack_cli" not in words:
        return str(process.name())
    command, *rest = words[words.index("natterjack_cli") + 1 :]
    return str(rest[0] if command == "worker" else command)


@contextlib.contextmanager
def serve(
    command: Sequence[object],
    port: int | Callable[[], int | None],
    ready_path: str | None,
    log: Path,
    env: Mapping[str, str] | None = None,
) -> Iterator[Server]:
    """`port` is a function for a server that chooses its own. It gives None until that is known."""
    kept = {name: os.environ[name] for name in ("PATH", "HOME", "LANG") if name in os.environ}
    with log.open("wb") as output:
        child = subprocess.Popen(
            [str(part) for part in command], env=kept | dict(env or {}), stdout=output, stderr=output, cwd=log.parent
        )
    server = Server(psutil.Process(child.pid), "")
    try:
        give_up = time.monotonic() + 300
        while True:
            if known := port() if callable(port) else port:
                server.url = f"http://127.0.0.1:{known}"
                if ready_path is None or _answers(server.url + ready_path):
                    break
            if child.poll() is not None or time.monotonic() > give_up:
                raise RuntimeError(f"{command[0]} did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.05)
        yield server
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            for process in server.family():
                process.kill()
        child.wait()


def _answers(url: str) -> bool:
    try:
        _direct.open(url, timeout=5).close()
    except OSError:
        return False
    return True


def natterjack(*arguments: object) -> list[object]:
    return [sys.executable, "-m", "natterjack_cli", *arguments]


def natterjack_up(
    folder: Path, config: str, workers: str | None = "chat,ledger", env: Mapping[str, str] | None = None
) -> contextlib.AbstractContextManager[Server]:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "natterjack.toml").write_text(config)
    port = free_port()
    command = natterjack("up", "--port", port, *(["--workers", workers] if workers else []))
    return serve(command, port, "/health/ready", folder / "up.log", {"NATTERJACK_ADMIN_KEY": ADMIN_KEY, **(env or {})})
